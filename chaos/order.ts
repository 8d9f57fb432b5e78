/** What a command's handler does once its work time is over. */
export type Behaviour = 'succeed' | 'reject' | 'throw-once' | 'throw' | 'hang' | 'hang-deaf' | 'crash';

/** A command's data, which tells the handler what to do and the checker what to expect. */
export interface Order {
  readonly key: string;
  /** The command's number in the load. */
  readonly sequence: number;
  readonly behaviour: Behaviour;
  readonly workMs: number;
  /** A unique value to claim, whatever its case. The key is the owner. */
  readonly value?: string;
}
