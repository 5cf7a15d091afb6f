/** What an object holds in place of a number, or where its number came from. A placeholder would be stored where NULL belongs. */
export type Held = 'nothing' | 'placeholder' | 'supplied' | 'assigned';

/** A row without a number is a draft or due. One with a number has the object's, or another. */
export type Stored = 'draft' | 'due' | 'same' | 'other';

export type Choice =
  /** Nothing is to be done. */
  | 'leave'
  /** The object gets the row's number, so that it erases none. */
  | 'keep'
  /** The object gets null: two drafts with a placeholder would be duplicates under a unique index. */
  | 'clear'
  /** The object gets the next number. */
  | 'number'
  /** The object's number is taken as supplied, and its count moves past it. */
  | 'supply'
  /** The number from `assign` must still fit the row. */
  | 'confirm';

// prettier-ignore
const CHOICES: Record<Held, Record<Stored, Choice>> = {
  nothing:     { draft: 'leave',   due: 'number',  same: 'keep',  other: 'keep' },
  placeholder: { draft: 'clear',   due: 'number',  same: 'keep',  other: 'keep' },
  supplied:    { draft: 'supply',  due: 'supply',  same: 'leave', other: 'supply' },
  assigned:    { draft: 'confirm', due: 'confirm', same: 'leave', other: 'confirm' },
};

/** What a write does about the number of one row. */
export function choose(held: Held, stored: Stored): Choice {
  return CHOICES[held][stored];
}

export function bringsNumber(held: Held | undefined): boolean {
  return held === 'supplied' || held === 'assigned';
}
