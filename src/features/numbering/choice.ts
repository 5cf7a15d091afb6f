/**
 * What an object's number property holds: nothing, a placeholder that would be stored where NULL
 * belongs, a number that the caller supplied, or one from `assign`.
 */
export type Held = 'nothing' | 'placeholder' | 'supplied' | 'assigned';

/**
 * The row's state. Without a number it is a draft, or due for one. With a number, that is the same as
 * the object's, or another.
 */
export type Stored = 'draft' | 'due' | 'same' | 'other';

export type Choice =
  /** Nothing is to be done. */
  | 'leave'
  /** The object gets the row's number, so that writing the object does not erase it. */
  | 'keep'
  /** The object gets null: two drafts with a placeholder would be duplicates under a unique index. */
  | 'clear'
  /** The object gets the next number. */
  | 'number'
  /** The object's number is taken as supplied, and its count moves past it. */
  | 'supply'
  /** Check that the number from `assign` still fits the row. */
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
