import type { EntityManager } from 'typeorm';
import { generatorFailure, IdGenError, invalidArgument } from '../common/errors.js';
import type { Settable } from '../generators/kind.js';
import type { Pipeline } from '../writing/pipeline.js';
import { type AnyNextOptions, withoutColumn } from './arguments.js';
import type { Runtime, Target } from './runtime.js';

export function resolveTarget(
  runtime: Runtime,
  target: unknown,
  options: AnyNextOptions = {},
): Target {
  if (typeof target === 'string') return namedTarget(runtime, target, options.as);
  const metadata = runtime.metadataOf(target);
  const { columns = [], identity } = runtime.mapping.entities.get(metadata) ?? {};
  const generated = [...columns, ...(identity ? [identity] : [])].map(({ column }) => ({
    path: column.propertyPath,
    isKey: column.isPrimary,
  }));
  const path = pickProperty(
    metadata.name,
    options.property,
    generated,
    metadata.columns.some(({ propertyPath }) => propertyPath === 'id'),
  );
  const plan = columns.find(({ column }) => column.propertyPath === path);
  if (!plan) throw notAvailableAhead(identity!.label);
  return plan;
}

function namedTarget(runtime: Runtime, name: string, as?: 'bigint'): Target {
  const sources = runtime.mapping.named.get(name);
  if (!sources) throw unknownGenerator(runtime, name);
  const label = `Generator "${name}"`;
  const [source, other] = sources;
  if (!source) throw notAvailableAhead(label);
  if (other)
    throw invalidArgument(
      `${label} has a counter for each entity that uses it. Pass the entity's class, or give the generator a pkColumnValue.`,
    );
  return {
    label,
    source,
    toProperty: (value) => (source.isCustom && !as ? value : withoutColumn(value, label, as)),
  };
}

/** Picks the generated property that `next(Entity)` means. */
function pickProperty(
  entity: string,
  wanted: string | undefined,
  generated: readonly { path: string; isKey: boolean }[],
  hasId: boolean,
): string {
  const paths = generated.map(({ path }) => path);
  const keys = generated.filter(({ isKey }) => isKey).map(({ path }) => path);
  // The result is typed as the entity's `id`, so if it has an `id`, no other property is a default.
  const candidates = hasId ? paths.filter((path) => path === 'id') : keys.length > 0 ? keys : paths;
  const chosen = wanted ?? (candidates.length === 1 ? candidates[0] : undefined);
  if (chosen !== undefined && paths.includes(chosen)) return chosen;
  if (paths.length === 0)
    throw new IdGenError(
      'UNKNOWN_GENERATOR',
      `${entity} has no generated column. Add @GeneratedValue() to one.`,
    );
  throw invalidArgument(
    `${entity} has no generated ${wanted ?? 'id'}. Pass options.property, one of: ${paths.join(', ')}.`,
  );
}

function notAvailableAhead(label: string): IdGenError {
  return new IdGenError(
    'NOT_AVAILABLE_AHEAD',
    `${label} is IDENTITY: the database makes its value during the insert. Use SEQUENCE to have ids ahead of save.`,
  );
}

function unknownGenerator({ registry, bindings, mapping }: Runtime, name: string): IdGenError {
  const ambiguity = registry.ambiguityOf(name);
  if (ambiguity)
    return invalidArgument(
      `Generator ${ambiguity}. Pass the entity's class, or give each a name of its own.`,
    );
  // Start-up plans the generators of every module that is loaded by then.
  const causeAndFix = bindings.isProvided(name)
    ? `Generator "${name}" comes from a lazy-loaded module, but generators are planned and checked at start-up. List it in the generators of IdGenModule.forRoot too.`
    : `There is no generator "${name}". Declare it, or use one of: ${[...mapping.named.keys()].join(', ') || '(none is declared)'}.`;
  return new IdGenError('UNKNOWN_GENERATOR', causeAndFix);
}

/** Defaults `property` to the entity's only gapless number, for `peek` and `setNext`. `next` uses the id. */
export function withCountedProperty(
  runtime: Runtime,
  target: unknown,
  options: AnyNextOptions = {},
): AnyNextOptions {
  if (typeof target === 'string' || options.property) return options;
  const metadata = runtime.metadataOf(target);
  const columns = runtime.mapping.entities.get(metadata)?.columns ?? [];
  const [only, other] = columns.filter(({ source }) => 'peek' in source.generator);
  if (other)
    throw invalidArgument(`${metadata.name} has several gapless numbers. Pass options.property.`);
  return { ...options, property: only?.column.propertyPath };
}

export function withSettable<Result>(
  pipeline: Pipeline,
  { source, label }: Target,
  manager: EntityManager,
  work: (generator: Settable) => Promise<Result>,
): Promise<Result> {
  return pipeline.use(source, manager, async ({ generator }) => {
    if (!('peek' in generator && 'setNext' in generator))
      throw invalidArgument(
        `${label} is no gapless number. Only those have a count to see and set.`,
      );
    try {
      return await work(generator as Settable);
    } catch (error) {
      throw generatorFailure(source, label, error);
    }
  });
}
