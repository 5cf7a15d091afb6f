import { escapeRegExp } from '../../common/text.js';
import type { StoredColumn, WeakStorage } from '../counters/counter-store.js';

/** What the database's catalog says about a column and its table, regardless of the mapping. */
export interface ColumnFacts {
  /** As the database spells it, such as `numeric(12,0)` or `int unsigned`. */
  readonly type: string;
  readonly mayRead: boolean;
  readonly isRequired?: boolean;
  /** It gets no value from a default or a counter of its own. Preview dialects do not set this. */
  readonly lacksDefault?: boolean;
  /** Absent where it has none, and where TypeORM never leaves a UUID to the database. */
  readonly defaultSql?: string;
  /** Its default as text, if that is a constant. Preview dialects do not set this. */
  readonly defaultText?: string;
  /** The table is not empty, and a policy may hide its rows from this role. */
  readonly hidesRows?: boolean;
  /** The privilege that this role lacks to see the table's policies. Set only if the table has rows. */
  readonly toSeePolicies?: string;
  /** Policies apply to this role, and may fail a read outside the application's transactions. */
  readonly isUnderPolicy?: boolean;
  /** The table has policies, which may hide rows from another role. */
  readonly hasPolicies?: boolean;
  /** Why an INSERT cannot give it a value, and the fix. */
  readonly rejects?: string;
  /** It is an identity column that takes a value only when the INSERT says that it overrides. */
  readonly isAlwaysIdentity?: boolean;
  /** Its serial or auto-increment counter: the SQL of the highest id that this has given out. */
  readonly ownCounter?: { readonly reach: string; readonly sequence?: string };
  /** Its table may answer a duplicate key by replacing or skipping a row. */
  readonly hidesDuplicates?: boolean;
  readonly storage?: WeakStorage;
  readonly triggers: readonly Trigger[];
}

export const COMPUTED_COLUMN =
  'the database computes it, and rejects our value. Make it a plain column, or remove the generator.';

/** The facts for a synonym whose table is not in the catalog, which must not be mistaken for empty. */
export function unseenColumn(target: string): ColumnFacts {
  return {
    type: '',
    mayRead: true,
    rejects: `its table is a synonym of ${target}, which this role's catalog does not show. Grant it SELECT on that table or, if that is in another database, give that a data source of its own.`,
    triggers: [],
  };
}

export interface Trigger {
  readonly name: string;
  /** One or more of INSERT, UPDATE and DELETE. */
  readonly events: string;
  readonly timing: string;
  readonly body: string;
}

/** A trigger that stores another value than the one written. */
export interface Rewrite {
  readonly trigger: Trigger;
  /** Its body has no condition, such as the usual "only if null". */
  readonly isCertain: boolean;
}

/** Finds a trigger that rewrites the column. It reads only trigger bodies, not the functions they call. */
export function rewriteOf(
  { triggers }: Pick<ColumnFacts, 'triggers'>,
  { table, name }: StoredColumn,
  event: 'INSERT' | 'UPDATE',
): Rewrite | undefined {
  const field = `NEW\\.${word(name)}`;
  const assigns = new RegExp(
    [
      `(^|[;,]|\\b(BEGIN|THEN|ELSE|LOOP|SET))\\s*(${field}|NEW)\\s*:?=`,
      `\\bINTO\\s+(STRICT\\s+)?(NEW\\.\\S+,\\s*)*${field}`,
      `\\bUPDATE\\s+(\\S+\\.)?${word(table.name)}\\s+SET\\s([^;]*,)?\\s*${word(name)}\\s*=`,
    ].join('|'),
    'i',
  );
  for (const trigger of triggers.filter(({ events }) => events.includes(event))) {
    const body = codeOf(trigger);
    if (assigns.test(body))
      return { trigger, isCertain: !/\b(IF|IFNULL|WHEN|COALESCE|IS\s+NULL)\b/i.test(body) };
    if (trigger.timing === 'INSTEAD' && !passesOn(body, name)) return { trigger, isCertain: false };
  }
  return undefined;
}

/** Whether a trigger may store a new row's value elsewhere and skip the INSERT, which then returns nothing for that row. */
export function isDiverted({ triggers }: ColumnFacts, { name }: StoredColumn): boolean {
  return triggers.some((trigger) => {
    const body = codeOf(trigger);
    return (
      trigger.timing !== 'AFTER' &&
      trigger.events.includes('INSERT') &&
      /\bRETURN\s+(?!\s|NEW\b|OLD\b)/i.test(body) &&
      /\b(INSERT\s+INTO|EXECUTE|PERFORM)\b|\(NEW\)/i.test(body) &&
      passesOn(body, name)
    );
  });
}

function codeOf({ body }: Trigger): string {
  return body.replace(/--.*|\/\*[^]*?\*\//g, ' ');
}

function word(text: string): string {
  return `["\`]?${escapeRegExp(text)}["\`]?(?!\\w)`;
}

function passesOn(body: string, column: string): boolean {
  return new RegExp(`NEW\\.(${word(column)}|\\*)|[(,]\\s*NEW\\s*[,)]|USING\\s+NEW`, 'i').test(body);
}

const EXACT_BITS: Record<string, number> = {
  tinyint: 7,
  smallint: 15,
  mediumint: 23,
  int: 31,
  integer: 31,
  bigint: 63,
  float: 24,
  real: 24,
  double: 53,
};

/** The highest whole number that a type holds exactly, or its length, or its digits of a second. */
export function capacityOf(type: string): {
  highest?: bigint;
  length?: number;
  precision?: number;
} {
  const [, name = '', size, scale = '0'] =
    /^([a-z]+)[a-z ]*(?:\((\d+)(?:,\s*(\d+))?\))?/.exec(type) ?? [];
  const bits = EXACT_BITS[name];
  if (bits) return { highest: 2n ** BigInt(bits + Number(/int.*unsigned/.test(type))) - 1n };
  if (/^(timestamp|datetime)$/.test(name))
    return { precision: Number(size ?? (type.includes('zone') ? 6 : 0)) };
  if (size === undefined) return {};
  if (/^(numeric|decimal)$/.test(name))
    return { highest: 10n ** BigInt(Math.max(Number(size) - Number(scale), 0)) - 1n };
  return name.includes('char') ? { length: Number(size) } : {};
}

export function whyUnseen({ mayRead, hidesRows, toSeePolicies }: ColumnFacts): string | undefined {
  if (!mayRead) return 'this role may not read them';
  if (toSeePolicies)
    return `this role cannot tell whether row-level security hides them without ${toSeePolicies}`;
  return hidesRows ? 'row-level security may hide them from this role' : undefined;
}

/** The text of a default such as `'DRAFT'::bpchar` or `(0)`. Absent where it is no constant. */
export function constantIn(sql: string | null): string | undefined {
  const [, text, number] =
    /^[\s(]*(?:N?'((?:[^']|'')*)'|(-?[\d.]+))\)*(?:::[\w ()]+)*\s*$/.exec(sql ?? '') ?? [];
  return text?.replaceAll("''", "'") ?? number;
}
