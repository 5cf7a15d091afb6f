import { type ColumnType, withoutPadding } from '../../columns/column-type.js';
import type { ColumnMetadata, Syntax } from '../../storage/dialect.js';
import { type ColumnFacts, constantIn } from '../../storage/sql/column-facts.js';
import type { GaplessRules } from './gapless-rules.js';

/** What a number column may store, besides NULL, in a row that has no number: `''` and its default. */
export class Blanks {
  private readonly defaults = new Set<string>();

  constructor(
    private readonly column: ColumnMetadata,
    private type: ColumnType,
    private readonly rules: GaplessRules,
  ) {
    const mapped: unknown = column.default;
    if (typeof mapped === 'function') this.addDefault(constantIn((mapped as () => string)()));
    else if (mapped != null) this.addDefault(String(mapped as string));
  }

  /** The real column may have another default than its mapping, or be a padded `char` mapped as `varchar`. */
  addFacts({ type, defaultText }: ColumnFacts): void {
    if (/^n?char(acter)?\(/i.test(type)) this.type = { ...this.type, name: 'char' };
    this.addDefault(defaultText);
  }

  /** A default that equals the series' first number is a real number, so it does not count as blank. */
  private addDefault(given: string | undefined): void {
    const { initialValue } = this.rules.options;
    const text = this.textOf(given ?? '');
    const isStorable = this.type.kind === 'text' ? text !== '' : /^-?\d+$/.test(text);
    if (isStorable && text !== String(typeof initialValue === 'number' ? initialValue : 1))
      this.defaults.add(text);
  }

  /** Whether a value means "no number". `stored` has already passed the column's transformer. */
  has(stored: unknown): boolean {
    return stored === null || this.textOf(stored) === '' || this.isDefault(stored);
  }

  isDefault(stored: unknown): boolean {
    return this.defaults.size > 0 && this.defaults.has(this.textOf(stored));
  }

  /** An SQL condition that matches the rows without a number. */
  sql(syntax: Syntax): string {
    const name = syntax.quote(this.column.databaseName);
    const empty = this.type.kind === 'text' ? [`${name} = ''`] : [];
    const defaults = this.literals(syntax).map((literal) => `${name} = ${literal}`);
    return [`${name} IS NULL`, ...empty, ...defaults].join(' OR ');
  }

  /** The conditions that leave the drafts out. Oracle takes `''` for NULL, so a length is compared. */
  excluding(syntax: Syntax, value: string): string[] {
    if (!this.rules.options.when) return [];
    return [
      ...(this.type.kind === 'text' ? [`${syntax.characterLength}(${value}) > 0`] : []),
      ...this.literals(syntax).map((literal) => `${value} <> ${literal}`),
    ];
  }

  private literals(syntax: Syntax): string[] {
    return [...this.defaults].map((text) =>
      this.type.kind === 'text' ? syntax.literal(text) : text,
    );
  }

  /**
   * Normalises values that the column stores alike: drops `char` padding, and prints
   * integers as plain digits.
   */
  textOf(stored: unknown): string {
    const { type } = this;
    if (type.kind === 'text') return withoutPadding(String(stored), type);
    const text = String(stored)
      .trim()
      .replace(/^\+?0*(?=\d)|\.0*$/g, '');
    const isRounded = type.name.includes('int') && /[.e]/i.test(text);
    return isRounded && Number.isFinite(Number(text)) ? String(Math.round(Number(text))) : text;
  }
}
