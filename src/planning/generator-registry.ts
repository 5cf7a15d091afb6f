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

/** One declaration of a name. Without `owner`, it is in the options. */
interface Entry {
  readonly definition: Definition;
  readonly place: string;
  readonly owner?: Class;
}

/** Knows every named generator, and picks the one that a property means. */
export class GeneratorRegistry {
  private readonly entries = new Map<string, Entry[]>();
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

  /** The valid definitions whose name is unambiguous. */
  get named(): [string, Definition][] {
    return [...this.entries].flatMap(([name, [first]]) =>
      this.validity.get(first!.definition) && !this.ambiguityOf(name)
        ? [[name, first!.definition]]
        : [],
    );
  }

  /** Why a name is ambiguous outside the classes that declare it, or `undefined` if it is not. */
  ambiguityOf(name: string): string | undefined {
    const entries = this.entries.get(name) ?? [];
    if (entries.every(({ definition }) => definition === entries[0]!.definition)) return undefined;
    const places = [...new Set(entries.map(({ place }) => place))].join(', ');
    return `"${name}" is defined in different ways at ${places}`;
  }

  addClass(target: unknown): void {
    for (const owner of lineageOf(target)) {
      for (const { property, generator } of ownDeclarations(owner)) {
        if (generator)
          this.add(generator, property ? `${owner.name}.${property}` : owner.name, owner);
      }
    }
  }

  /**
   * Returns `undefined` if the property is not generated, or if its mistake has been reported. `scope` has
   * the classes in which a generator's name is looked up first, nearest first.
   */
  chooseForProperty(
    target: unknown,
    property: string,
    label: string,
    scope = lineageOf(target),
  ): Choice | undefined {
    const declarations = declarationsOf(target, property);
    return declarations.length === 0
      ? undefined
      : this.choose(declarations, lineageOf(target), scope, label);
  }

  /** Like `chooseForProperty`, for an entry of the `columns` option. */
  chooseForEntry(entry: string | Definition, label: string, scope: Class[]): Choice | undefined {
    if (typeof entry === 'string')
      return this.choose([{ value: { generator: entry } }], [], scope, label);
    const generator = { ...entry };
    this.add(generator, label);
    return this.choose([{ generator }], [], scope, label);
  }

  private add(definition: Definition, place: string, owner?: Class): void {
    getOrCreate(this.validity, definition, () => {
      const faults = this.kinds.faultsIn(definition);
      for (const fault of faults) this.problems.add(place, fault);
      return faults.length === 0;
    });
    if (typeof definition.name !== 'string') return;
    const entries = getOrCreate(this.entries, definition.name, (): Entry[] => []);
    const isGlobal = (other: Definition): boolean =>
      !!this.validity.get(other) && !!this.kinds.of(other).storesUnderName;
    const rival = entries.find(
      (entry) =>
        !isDeepStrictEqual(entry.definition, definition) &&
        (entry.owner === owner || isGlobal(entry.definition) || isGlobal(definition)),
    );
    if (rival)
      this.problems.add(
        place,
        `generator "${definition.name}" is defined in another way at ${rival.place}. Define it once and refer to it by name, or rename one.`,
      );
    else entries.push({ definition: this.firstLike(definition), place, owner });
  }

  /** Returns the first equal definition of this name, so that equal definitions are one generator. */
  private firstLike(definition: Definition): Definition {
    const entries = this.entries.get(definition.name!) ?? [];
    return (
      entries.find((entry) => isDeepStrictEqual(entry.definition, definition))?.definition ??
      definition
    );
  }

  /** The nearest class in `scope` that declares the name wins. If none does, it must be unambiguous. */
  private lookUp(name: string, scope: Class[], label: string): Definition | undefined {
    const entries = this.entries.get(name);
    if (!entries) {
      const known = [...this.entries.keys()].join(', ') || 'none';
      return this.reject(
        label,
        `there is no generator "${name}". Declare it with a decorator or in the module's generators. Known: ${known}.`,
      );
    }
    const [nearest] = scope.flatMap((type) => entries.filter(({ owner }) => owner === type));
    if (nearest) return nearest.definition;
    const ambiguity = this.ambiguityOf(name);
    return ambiguity
      ? this.reject(
          label,
          `generator ${ambiguity}. Declare it on this table's entity too, or give each a name of its own.`,
        )
      : entries[0]!.definition;
  }

  private choose(
    declarations: Declaration[],
    lineage: Class[],
    scope: Class[],
    label: string,
  ): Choice | undefined {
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
        : (own.find((generator) => generator.name === name) ?? this.lookUp(name, scope, label));
    if (!definition)
      return name === undefined ? { definition: { strategy }, isBare: true } : undefined;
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
    return { definition: this.firstLike(definition) };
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
