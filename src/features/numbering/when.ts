import { types } from 'node:util';
import { type EntityMetadata, InstanceChecker } from 'typeorm';
import { show } from '../../declarations/option-rules.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { storedText, valueIn } from './named-properties.js';
import { valueAt } from './reads.js';

/** A condition on an entity's own columns, as `find` takes it: values, `In`, `Not` and `IsNull`. A list means "or". */
export type NumberCondition =
  Readonly<Record<string, unknown>> | readonly Readonly<Record<string, unknown>>[];

interface Clause {
  readonly path: string;
  readonly test: unknown;
}

/** `when` as a condition. As in SQL, NULL matches nothing but `IsNull()`. */
export class Condition {
  /** The condition holds if all clauses of any one list hold. */
  private readonly alternatives: Clause[][];

  constructor(condition: NumberCondition) {
    this.alternatives = [condition].flat().map((one) => clausesOf(one));
  }

  /** The mistakes that can be found without the entity's metadata. */
  get faults(): string[] {
    if (this.alternatives.length === 0 || this.alternatives.some(({ length }) => length === 0))
      return ['when has an empty condition. Name a column, or leave when out.'];
    return this.clauses
      .filter(({ test }) => !valuesIn(test)?.every(isPlainValue))
      .map(
        ({ path }) =>
          `when tests "${path}" with something else than a value, In, Not or IsNull. Use those, IsNull() for null, or a function.`,
      );
  }

  faultsOn(metadata: EntityMetadata, number: ColumnMetadata): string[] {
    return this.clauses.flatMap(({ path, test }) => {
      const column = ownColumn(metadata, path);
      if (
        !column ||
        column === number ||
        column.isArray ||
        /json|simple-array/.test(String(column.type))
      )
        return `when names "${path}", which is not another plain column of ${metadata.name}. Name one, or use a function.`;
      const options = column.transformer ? undefined : column.enum?.map(String);
      const stranger = valuesIn(test)!.find((value) => options && !options.includes(String(value)));
      return stranger === undefined
        ? []
        : `when tests "${path}" for ${show(stranger)}, which it cannot hold. Use one of: ${options!.join(', ')}.`;
    });
  }

  columnsOf(metadata: EntityMetadata): ColumnMetadata[] {
    return this.clauses.flatMap(({ path }) => ownColumn(metadata, path) ?? []);
  }

  /** With `metadata`, values are compared in the form that their column stores. */
  holdsFor(row: object, metadata?: EntityMetadata): boolean {
    const isMet = ({ path, test }: Clause): boolean => {
      const column = metadata && ownColumn(metadata, path);
      const textOf = (value: unknown): string | undefined => {
        const stored = column ? storedText(column, value) : value;
        // A tinyint column gives a boolean back as a number.
        return stored == null
          ? undefined
          : String(typeof stored === 'boolean' ? Number(stored) : (stored as string));
      };
      return (
        meets(textOf(column ? valueIn(row, column) : valueAt(row, { path })), test, textOf) === true
      );
    };
    return this.alternatives.some((clauses) => clauses.every(isMet));
  }

  private get clauses(): Clause[] {
    return this.alternatives.flat();
  }
}

/** Flattens a condition. A nested object addresses the columns of an embedded entity. */
function clausesOf(condition: unknown, prefix = ''): Clause[] {
  return Object.entries(isPlainObject(condition) ? condition : {}).flatMap(([name, test]) =>
    isPlainObject(test) && Object.keys(test).length > 0
      ? clausesOf(test, `${prefix}${name}.`)
      : { path: prefix + name, test },
  );
}

/** Three-valued logic: returns undefined where SQL would give NULL. */
function meets(
  text: string | undefined,
  test: unknown,
  textOf: (value: unknown) => string | undefined,
): boolean | undefined {
  if (InstanceChecker.isFindOperator(test) && test.type === 'isNull') return text === undefined;
  if (InstanceChecker.isFindOperator(test) && test.type === 'not') {
    const inner = meets(text, test.child ?? test.value, textOf);
    return inner === undefined ? undefined : !inner;
  }
  return text === undefined ? undefined : valuesIn(test)!.some((value) => textOf(value) === text);
}

/** The values that a test compares with. Absent for an operator that is not supported. */
function valuesIn(test: unknown): unknown[] | undefined {
  if (!InstanceChecker.isFindOperator(test)) return [test];
  if (test.type === 'isNull') return [];
  if (test.type === 'not') return valuesIn(test.child ?? test.value);
  return test.type === 'in' && Array.isArray(test.value) && test.value.length > 0
    ? (test.value as unknown[])
    : undefined;
}

function isPlainValue(value: unknown): boolean {
  return /^(string|number|bigint|boolean)$/.test(typeof value) || types.isDate(value);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value?.constructor?.name === 'Object';
}

function ownColumn({ columns }: EntityMetadata, path: string): ColumnMetadata | undefined {
  return columns.find(
    (column) => column.propertyPath === path && !column.isVirtual && !column.isVirtualProperty,
  );
}
