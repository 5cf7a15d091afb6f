import { isDeepStrictEqual } from 'node:util';
import type { ModuleRef } from '@nestjs/core';
import type { IdGenLogger } from '../common/logger.js';
import type { IdGenOptions } from '../service/options.js';

/** One call of `forRoot` or `forRootAsync`. */
export interface Root {
  readonly options: IdGenOptions;
  /** Can resolve providers from that call's `imports`. */
  readonly moduleRef: ModuleRef;
}

/** Waits for the options of every call for one data source, since Nest runs their factories in any order. */
export class Roots {
  /** In the order of the calls. */
  readonly all: Promise<Root[]>;
  private readonly awaited = new Map<number, (root: Root) => void>();

  constructor(
    calls: readonly number[],
    private readonly logger: IdGenLogger,
  ) {
    const inOrder = [...new Set(calls)].sort((left, right) => left - right);
    this.all = Promise.all(
      inOrder.map((call) => new Promise<Root>((resolve) => this.awaited.set(call, resolve))),
    );
  }

  add(call: number, root: Root): void {
    const resolve = this.awaited.get(call);
    if (resolve) resolve(root);
    else
      this.logger.warn(
        'IdGenModule.forRoot in a lazy-loaded module comes after start-up, so its options have no effect. Import it from the root module.',
      );
  }
}

/** The first call that sets an option wins. Later calls' `generators` are left out, and added as features. */
export function mergeOptions(
  [first, ...others]: readonly Root[],
  logger: IdGenLogger,
): IdGenOptions {
  const merge = <Values extends object>(
    kept: Values | undefined,
    more: Values | undefined,
    prefix = '',
  ): Values => {
    const merged = { ...kept } as Record<string, unknown>;
    for (const [name, value] of Object.entries(more ?? {})) {
      merged[name] ??= value;
      if (value !== undefined && !isDeepStrictEqual(merged[name], value))
        logger.warn(
          `Two calls of IdGenModule.forRoot for one data source disagree on ${prefix}${name}, and the first counts. Give it once, and use forFeature for further generators.`,
        );
    }
    return merged as Values;
  };
  return others.reduce((kept, { options }) => {
    const { generators: _generators, columns, ...rest } = options ?? {};
    return {
      ...merge<IdGenOptions>(kept, rest),
      columns: merge(kept?.columns, columns, 'columns.'),
    };
  }, first!.options);
}
