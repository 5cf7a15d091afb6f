import type { Arithmetic } from '../../allocation/optimizer.js';
import { largest } from '../../common/integers.js';
import { type CounterLocation, displayName } from '../../storage/counters/counter-store.js';
import type { Site } from '../kind.js';
import type { Resources } from '../resources.js';
import type { CounterOptions } from './counter-kind.js';
import { type Bare, type Naming, type PresetRules, PRESETS } from './presets.js';

/** A counter with every default filled in. */
export interface CounterSpec {
  readonly name: string;
  readonly kind: 'sequence' | 'table';
  readonly location: CounterLocation;
  readonly arithmetic: Arithmetic;
  readonly lowestId: bigint;
  /** The position of a counter that we create. */
  readonly seed: bigint;
  /** A position at which the Java peer must not find the counter, and what it would do. */
  readonly hazard?: { readonly position: bigint; readonly effect: 'duplicates' | 'fails' };
}

/** How one kind of counter fills in what its options leave out. */
export interface CounterStyle<Options> {
  readonly kind: CounterSpec['kind'];
  /** The name under which several generators share a count in tests. */
  nameOf?(options: Options): string | undefined;
  start(options: Options, preset: PresetRules): { lowestId: bigint; storedLastUsed: boolean };
  locate(
    options: Options,
    preset: PresetRules,
    naming: Naming,
    resources: Resources,
    site: Site,
  ): CounterLocation;
}

export function resolveCounter<Options extends CounterOptions>(
  style: CounterStyle<Options>,
  options: Options,
  resources: Resources,
  site: Site,
): CounterSpec {
  const preset = PRESETS[options.compatibleWith ?? resources.settings.compatibleWith];
  const { name: generator } = options;
  const naming: Naming = {
    bare: site.bare as Bare | undefined,
    generator,
    generatorAsTable:
      generator && resources.dataSource.namingStrategy.tableName(generator, undefined),
    table: site.entity?.tableName,
  };
  const { kind } = style;
  const { lowestId, storedLastUsed } = style.start(options, preset);
  const arithmetic = { ...blocksOf(kind, options, preset, naming.bare), storedLastUsed };
  const location = style.locate(options, preset, naming, resources, site);
  const name =
    'sequence' in location
      ? displayName(location.sequence)
      : `${displayName(location.table)}[${location.key?.value}]`;
  return {
    name,
    kind,
    location,
    arithmetic,
    lowestId,
    ...seedOf(kind, lowestId, preset, arithmetic),
  };
}

function blocksOf(
  kind: CounterSpec['kind'],
  options: CounterOptions,
  preset: PresetRules,
  bare?: Bare,
): Pick<Arithmetic, 'optimizer' | 'size'> {
  const allocationSize = options.allocationSize ?? (bare ? preset.bareSize[bare] : 50);
  const optimizer = options.optimizer ?? (allocationSize === 1 ? 'none' : preset.optimizer[kind]);
  const size =
    optimizer === 'legacy-hilo' && !preset.oldMappings ? allocationSize + 1 : allocationSize;
  // With blocks of one id, all optimizers are the same.
  return optimizer === 'none' || size === 1 ? { optimizer: 'none', size: 1 } : { optimizer, size };
}

function seedOf(
  kind: CounterSpec['kind'],
  lowestId: bigint,
  preset: PresetRules,
  arithmetic: Arithmetic,
): Pick<CounterSpec, 'seed' | 'hazard'> {
  if (preset.oldMappings && arithmetic.optimizer === 'legacy-hilo')
    return { seed: largest(kind === 'table' ? 0n : 1n, lowestId / BigInt(arithmetic.size)) };
  const position = arithmetic.storedLastUsed ? lowestId - 1n : lowestId;
  if (!preset.freshPooled || arithmetic.optimizer !== 'pooled') return { seed: position };
  // Starting at the top of a whole first block gives the same ids, without the special case.
  return {
    seed: position + BigInt(arithmetic.size) - 1n,
    hazard: { position, effect: preset.freshPooled },
  };
}
