export interface SlotRequest {
  readonly count: number;
  readonly onGranted: () => void;
}

/** Limits how many handlers run at once. First come, first served, so one that needs every slot is not starved. */
export class Slots {
  readonly size: number;
  #free: number;
  readonly #waiting = new Set<SlotRequest>();

  constructor(size: number) {
    this.size = this.#free = size;
  }

  tryTake(count: number): boolean {
    if (this.#waiting.size > 0 || this.#free < count) return false;
    this.#free -= count;
    return true;
  }

  request(request: SlotRequest): void {
    this.#waiting.add(request);
  }

  withdraw(request: SlotRequest): void {
    if (this.#waiting.delete(request)) this.give(0);
  }

  give(count: number): void {
    this.#free += count;
    for (const request of this.#waiting) {
      if (request.count > this.#free) return;
      this.#free -= request.count;
      this.#waiting.delete(request);
      request.onGranted();
    }
  }
}
