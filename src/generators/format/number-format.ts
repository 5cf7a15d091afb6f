import type { Output } from '../../columns/column-fit.js';
import { messageOf } from '../../common/errors.js';
import { INT64_DIGITS } from '../../common/integers.js';
import { escapeLike } from '../../common/text.js';
import type { TextLayout } from '../../storage/counters/counter-store.js';
import { type CalendarDay, isoWeekOf } from './calendar.js';

const MAX_PADDING = 40;

export interface FormatFields {
  readonly day: CalendarDay;
  readonly scope?: string;
}

export function pad(value: number | bigint, width: number): string {
  return String(value).padStart(width, '0');
}

const FIELDS = {
  yyyy: { width: 4, of: ({ day }: FormatFields) => pad(day.year, 4) },
  yy: { width: 2, of: ({ day }: FormatFields) => pad(day.year % 100, 2) },
  MM: { width: 2, of: ({ day }: FormatFields) => pad(day.month, 2) },
  dd: { width: 2, of: ({ day }: FormatFields) => pad(day.day, 2) },
  fy: { width: 4, of: ({ day }: FormatFields) => pad(day.fiscalYear, 4) },
  GGGG: { width: 4, of: ({ day }: FormatFields) => pad(isoWeekOf(day).year, 4) },
  ww: { width: 2, of: ({ day }: FormatFields) => pad(isoWeekOf(day).week, 2) },
  scope: { width: 0, of: ({ scope }: FormatFields) => scope ?? '' },
};

export type FieldName = keyof typeof FIELDS;
export type FieldTexts = Partial<Record<FieldName, string>>;
type Part = { readonly text: string } | { readonly field: FieldName };

/** A pattern such as `INV-{yyyy}-{seq:6}`. */
export class NumberFormat {
  private readonly before: Part[] = [];
  private readonly after: Part[] = [];
  /** The least number of digits. */
  padding = -1;

  /** Throws a SyntaxError that says what is wrong with the pattern. */
  constructor(readonly pattern: string) {
    for (const [piece, token] of pattern.matchAll(/\{\{|\}\}|\{([^{}]*)\}|[^{}]+|[{}]/g)) {
      const parts = this.padding < 0 ? this.before : this.after;
      if (token === undefined) parts.push({ text: literalText(piece) });
      else if (Object.hasOwn(FIELDS, token)) parts.push({ field: token as FieldName });
      else this.readNumberToken(token);
    }
    if (this.padding < 0)
      throw new SyntaxError('has no {seq}, so its values would repeat. Add {seq} or {seq:6}');
  }

  has(field: FieldName): boolean {
    return [...this.before, ...this.after].some((part) => 'field' in part && part.field === field);
  }

  render(number: number | bigint, fields: FormatFields): string {
    return (
      renderParts(this.before, fields) + pad(number, this.padding) + renderParts(this.after, fields)
    );
  }

  get shortestLength(): number {
    return widthOf(this.before) + Math.max(this.padding, 1) + widthOf(this.after);
  }

  /** How to find the number in stored values. The LIKE pattern escapes with `!`. */
  layout(known: FieldTexts = {}, scopeLength: number = 0): TextLayout {
    return {
      like: `${likeOf(this.before, known, scopeLength)}%${likeOf(this.after, known, scopeLength)}`,
      before: widthOf(this.before, scopeLength),
      after: widthOf(this.after, scopeLength),
    };
  }

  /** Parses the fields in the text before and after a number. `undefined` if it does not fit the pattern. */
  parse(head: string, tail: string, scopeLength: number): FieldTexts | undefined {
    const fields: FieldTexts = {};
    const characters = [...(head + tail)];
    for (const part of [...this.before, ...this.after]) {
      const text = characters.splice(0, widthOf([part], scopeLength)).join('');
      if ('text' in part ? text !== part.text : (fields[part.field] ??= text) !== text)
        return undefined;
      if ('field' in part && part.field !== 'scope' && !/^\d+$/.test(text)) return undefined;
    }
    const isWithin = (text = '1', highest: number): boolean =>
      Number(text) >= 1 && Number(text) <= highest;
    return isWithin(fields.MM, 12) && isWithin(fields.dd, 31) && isWithin(fields.ww, 53)
      ? fields
      : undefined;
  }

  /** The number and the fields in a text, if this pattern could print it for `scope`, at any padding. */
  read(text: string, scope: string = ''): { number: bigint; fields: FieldTexts } | undefined {
    const [characters, scopeLength] = [[...text], [...scope].length];
    const { before, after } = this.layout({}, scopeLength);
    const part = (start: number, end?: number): string => characters.slice(start, end).join('');
    const end = Math.max(characters.length - after, before);
    const fields =
      /^\d{1,18}$/.test(part(before, end)) && this.parse(part(0, before), part(end), scopeLength);
    return fields && (fields.scope ?? scope) === scope
      ? { number: BigInt(part(before, end)), fields }
      : undefined;
  }

  /** The prefix of every value with these fields, provided that a digit follows it. Otherwise empty. */
  prefix(known: FieldTexts): string {
    let prefix = '';
    for (const part of this.before) {
      const text = 'text' in part ? part.text : known[part.field];
      if (text === undefined) return 'field' in part && part.field === 'scope' ? '' : prefix;
      prefix += text;
    }
    return prefix;
  }

  private readNumberToken(token: string): void {
    const match = /^seq(?::([1-9]\d*))?$/.exec(token);
    if (!match)
      throw new SyntaxError(
        `has the unknown part {${token}}. Use {seq}, {seq:6}, ${Object.keys(FIELDS)
          .map((name) => `{${name}}`)
          .join(', ')}`,
      );
    if (this.padding >= 0) throw new SyntaxError('has {seq} twice. Keep one');
    this.padding = Number(match[1] ?? 0);
    if (this.padding > MAX_PADDING)
      throw new SyntaxError(`pads to ${this.padding} digits. Use at most ${MAX_PADDING}`);
  }
}

function literalText(piece: string): string {
  if (piece === '{' || piece === '}')
    throw new SyntaxError(
      `has a lone "${piece}". Close it, or write "${piece}${piece}" for the character`,
    );
  return piece === '{{' || piece === '}}' ? piece.slice(1) : piece;
}

function renderParts(parts: readonly Part[], fields: FormatFields): string {
  let text = '';
  for (const part of parts) text += 'text' in part ? part.text : FIELDS[part.field].of(fields);
  return text;
}

function widthOf(parts: readonly Part[], scopeLength = 0): number {
  return parts.reduce(
    (sum, part) =>
      sum + ('text' in part ? [...part.text].length : FIELDS[part.field].width || scopeLength),
    0,
  );
}

function likeOf(parts: readonly Part[], known: FieldTexts, scopeLength: number): string {
  return parts
    .map((part) => {
      const text = 'text' in part ? part.text : known[part.field];
      return text === undefined ? '_'.repeat(widthOf([part], scopeLength)) : escapeLike(text);
    })
    .join('');
}

export function textsOf(names: readonly FieldName[], fields: FormatFields): FieldTexts {
  return Object.fromEntries(names.map((name) => [name, FIELDS[name].of(fields)]));
}

export function faultsInFormat(pattern: string | undefined, hasScope: boolean): string[] {
  try {
    return new NumberFormat(pattern ?? '{seq}').has('scope') && !hasScope
      ? [
          `format "${pattern}" has {scope}, but there is no scope. Remove it, or use @GaplessNumber with scope.`,
        ]
      : [];
  } catch (error) {
    return [`format "${pattern}" ${messageOf(error)}.`];
  }
}

/** What a column must hold for numbers that start at `first`. */
export function numbersFrom(first: bigint, pattern: string | undefined): Output {
  if (pattern === undefined) return { kind: 'number', reaches: first };
  const shortest = new NumberFormat(pattern).shortestLength;
  return {
    kind: 'text',
    shortest,
    longest: pattern.includes('{scope') ? undefined : shortest + INT64_DIGITS - 1,
    mayBeDigits: !/\D/.test(pattern.replace(/\{.*?\}/g, '')),
  };
}

export function formatOf({ format }: { format?: string }): NumberFormat | undefined {
  return format === undefined ? undefined : new NumberFormat(format);
}
