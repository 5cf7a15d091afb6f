import type { Definition } from '../declarations/declarations.js';
import { A_NAME, faultsIn, show } from '../declarations/option-rules.js';
import type { AnyKind } from '../generators/kind.js';

/** The kinds of generator that definitions can name. */
export class Kinds {
  private readonly byStrategy: Map<unknown, AnyKind>;

  constructor(kinds: readonly AnyKind[]) {
    this.byStrategy = new Map(kinds.map((kind) => [kind.strategy, kind]));
  }

  /** The definition must be free of faults. */
  of({ strategy }: Definition): AnyKind {
    return this.byStrategy.get(strategy)!;
  }

  faultsIn(definition: Definition): string[] {
    const kind = this.byStrategy.get(definition.strategy);
    if (!kind)
      return [
        `strategy must be one of ${[...this.byStrategy.keys()].sort().join(', ')}, not ${show(definition.strategy)}.`,
      ];
    const faults = faultsIn({ ...kind.options, strategy: A_NAME, name: A_NAME }, definition);
    return faults.length > 0
      ? faults.map((fault) => fault.causeAndFix)
      : (kind.faults?.(definition) ?? []);
  }
}
