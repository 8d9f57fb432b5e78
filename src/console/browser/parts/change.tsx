import type { JSX } from 'preact';
import type { Changes } from '../../api.js';
import { useService } from '../service.js';
import { Store } from '../store.js';

export type Change = {
  [Name in keyof Changes]: {
    readonly name: Name;
    readonly input: Changes[Name];
    /** What it acts on, for the dialog and for a screen reader. */
    readonly subject: string;
  };
}[keyof Changes];

/** The change whose dialog is open. The dialog is the frame's, so it outlives the row that opened it. */
export const proposed = new Store<Change | undefined>(undefined);

interface ChangeButtonProps {
  readonly change: Change;
  readonly label: string;
  readonly look?: 'small' | 'primary' | 'plain';
}

/** It only opens the dialog. A read-only console has none. */
export function ChangeButton({ change, label, look = 'small' }: ChangeButtonProps): JSX.Element | null {
  if (useService().read_only) return null;
  return (
    <button type="button" class={look} aria-label={`${label}: ${change.subject}`} onClick={() => proposed.set(change)}>
      {label}
    </button>
  );
}
