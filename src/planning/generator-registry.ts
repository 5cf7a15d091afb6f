import { isDeepStrictEqual } from 'node:util';
import { getOrCreate } from '../common/collections.js';
import type { Problems } from '../common/problems.js';
import {
  type Class,
  type Declaration,
  declarationsOf,
  type Definition,
  lineageOf,
  ownDeclarations,
} from '../declarations/declarations.js';
import { faultsIn } from '../declarations/option-rules.js';
import { GENERATED_VALUE_RULES } from '../generators/auto.js';
import type { Kinds } from './kinds.js';
import type { GeneratorTable } from './settings.js';

/** How one column gets its value. A bare definition is a strategy that came without a generator. */
export interface Choice {
  readonly definition: Definition;
  readonly isBare?: boolean;
}

/** Knows every named generator, and picks the one that a property means. */
export class GeneratorRegistry {
  private readonly entries = new Map<string, { definition: Definition; place: string }>();
  private readonly validity = new WeakMap<object, boolean>();

  constructor(
    readonly kinds: Kinds,
    /** From the options, and from each feature module. */
    tables: readonly (GeneratorTable | undefined)[],
    private readonly problems: Problems,
  ) {
    for (const [name, entry] of tables.flatMap((table) => Object.entries(table ?? {}))) {
      const definition = (
        typeof entry === 'function' ? { strategy: 'custom', use: entry } : entry
      ) as Definition | undefined;
      if ((definition?.name ?? name) !== name)
        problems.add(
          `generators.${name}`,
          `its name is also given as "${definition?.name}". Remove name; the key is the name.`,
        );
      this.add({ ...definition!, name }, `generators.${name}`);
    }
  }

  /** The valid definitions, by name. */
  get named(): [string, Definition][] {
    return [...this.entries].flatMap(([name, { definition }]) =>
      this.validity.get(definition) ? [[name, definition]] : [],
    );
  }

  addClass(target: unknown): void {
    for (const owner of lineageOf(target)) {
      for (const { property, generator } of ownDeclarations(owner)) {
        if (generator) this.add(generator, property ? `${owner.name}.${property}` : owner.name);
      }
    }
  }

  /** Gives nothing when the property is not generated, or when its mistake has been reported. */
  chooseForProperty(target: unknown, property: string, label: string): Choice | undefined {
    const declarations = declarationsOf(target, property);
    return declarations.length === 0
      ? undefined
      : this.choose(declarations, lineageOf(target), label);
  }

  /** The same for an entry of the `columns` option. */
  chooseForEntry(entry: string | Definition, label: string): Choice | undefined {
    if (typeof entry === 'string') return this.choose([{ value: { generator: entry } }], [], label);
    const generator = { ...entry };
    this.add(generator, label);
    return this.choose([{ generator }], [], label);
  }

  private add(definition: Definition, place: string): void {
    getOrCreate(this.validity, definition, () => {
      const faults = this.kinds.faultsIn(definition);
      for (const fault of faults) this.problems.add(place, fault);
      return faults.length === 0;
    });
    if (typeof definition.name !== 'string') return;
    const first = getOrCreate(this.entries, definition.name, () => ({ definition, place }));
    if (!isDeepStrictEqual(first.definition, definition)) {
      this.problems.add(
        place,
        `generator "${definition.name}" is defined in another way at ${first.place}. Define it once and refer to it by name, or rename one.`,
      );
    }
  }

  private choose(declarations: Declaration[], lineage: Class[], label: string): Choice | undefined {
    const [value = {}, ...moreValues] = declarations.flatMap((declaration) =>
      declaration.value === undefined ? [] : [declaration.value],
    );
    const faults = faultsIn(GENERATED_VALUE_RULES, value).map(
      (fault) => `in @GeneratedValue, ${fault.causeAndFix}`,
    );
    if (moreValues.length > 0) faults.push('it has @GeneratedValue twice. Keep one.');
    for (const fault of faults) this.problems.add(label, fault);
    if (faults.length > 0) return undefined;

    const { strategy = 'auto', generator: name } = value;
    const own = declarations.flatMap(({ generator }) => generator ?? []);
    if (name === undefined && own.length > 1)
      return this.reject(
        label,
        'it has several generators. Keep one, or name one in @GeneratedValue({ generator }).',
      );
    const definition =
      name === undefined
        ? (own[0] ?? unnamedOnClass(lineage, value))
        : this.entries.get(name)?.definition;
    if (!definition) {
      if (name === undefined) return { definition: { strategy }, isBare: true };
      const known = [...this.entries.keys()].join(', ') || 'none';
      return this.reject(
        label,
        `there is no generator "${name}". Declare it with a decorator or in the module's generators. Known: ${known}.`,
      );
    }
    if (!this.validity.get(definition)) return undefined;
    // Hibernate users name any strategy beside a custom generator.
    const agrees =
      [definition.strategy, 'auto'].includes(strategy) ||
      (definition.strategy === 'custom' && strategy !== 'identity');
    if (!agrees)
      return this.reject(
        label,
        `its strategy is ${strategy}, but its generator is of kind ${definition.strategy}. Leave strategy out.`,
      );
    return {
      definition: (definition.name && this.entries.get(definition.name)?.definition) || definition,
    };
  }

  private reject(label: string, causeAndFix: string): undefined {
    this.problems.add(label, causeAndFix);
    return undefined;
  }
}

/** As in JPA 3.2, a generator without a name on a class serves that class's `@GeneratedValue`. */
function unnamedOnClass(
  lineage: Class[],
  { strategy = 'auto' }: NonNullable<Declaration['value']>,
): Definition | undefined {
  return lineage
    .flatMap(ownDeclarations)
    .find(
      ({ property, generator }) =>
        !property && !generator?.name && [generator?.strategy, 'auto'].includes(strategy),
    )?.generator;
}
