import { type DynamicModule, Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Problems } from '../common/problems.js';
import { featureProvider, generatorProviders } from './generator.providers.js';
import { IdGenCoreModule } from './id-gen-core.module.js';
import type {
  IdGenFeatureOptions,
  IdGenModuleAsyncOptions,
  IdGenModuleOptions,
} from './id-gen.options.js';
import { getIdGeneratorToken, innerToken } from './id-gen.tokens.js';
import type { Roots } from './roots.js';

// The call's number in the module's metadata also keeps Nest 10 from merging two equal calls.
let rootCalls = 0;

/** Generates values for the entities of one TypeORM data source. */
@Module({})
export class IdGenModule {
  /** Registers the module for a data source, with options that are known now. */
  static forRoot({
    dataSource,
    global,
    imports,
    ...options
  }: IdGenModuleOptions = {}): DynamicModule {
    return rootModule(
      { dataSource, global, imports, useFactory: () => options },
      options.generators,
    );
  }

  /** Like `forRoot`, with options from a factory. Only `generators` given outside it become providers. */
  static forRootAsync(options: IdGenModuleAsyncOptions): DynamicModule {
    const problems = unknownOptions(
      'forRootAsync',
      options,
      ['dataSource', 'global', 'imports', 'inject', 'useFactory', 'generators'],
      ', and return the rest from useFactory',
    );
    if (typeof options.useFactory !== 'function')
      problems.add(
        'forRootAsync',
        'useFactory is missing. Pass a function that returns the options.',
      );
    problems.throwIfAny();
    return rootModule(options);
  }

  /** Adds a feature module's generators to a data source, and lets that module inject them. */
  static forFeature(
    options: IdGenFeatureOptions,
    dataSource: string | undefined = options.dataSource,
  ): DynamicModule {
    unknownOptions(
      'forFeature',
      options,
      ['generators', 'imports', 'dataSource'],
      ', and give the rest to forRoot',
    ).throwIfAny();
    const { providers, exports } = generatorProviders(options.generators, dataSource);
    return {
      module: IdGenModule,
      imports: options.imports,
      providers: [featureProvider({ generators: options.generators }, dataSource), ...providers],
      exports,
    };
  }
}

/** `names` has the generators that become providers. */
function rootModule(
  {
    dataSource,
    global = true,
    imports = [],
    inject = [],
    useFactory,
    generators,
  }: IdGenModuleAsyncOptions,
  names = generators,
): DynamicModule {
  const call = ++rootCalls;
  const token = getIdGeneratorToken(dataSource);
  const { providers, exports } = generatorProviders(names, dataSource);
  return {
    module: IdGenModule,
    global,
    imports: [IdGenCoreModule.of(dataSource), ...imports],
    providers: [
      featureProvider({ generators, call }, dataSource),
      {
        provide: 'IdGenOptions',
        inject: [innerToken('roots', dataSource), ModuleRef, ...inject],
        async useFactory(roots: Roots, moduleRef: ModuleRef, ...dependencies: never[]) {
          const options = await useFactory(...dependencies);
          roots.add(call, { options, moduleRef });
          return options;
        },
      },
      { provide: token, useExisting: innerToken('service', dataSource) },
      ...providers,
    ],
    exports: [token, ...exports],
  };
}

function unknownOptions(method: string, options: object, known: string[], rest: string): Problems {
  const problems = new Problems();
  for (const option of Object.keys(options))
    if (!known.includes(option))
      problems.add(method, `there is no option "${option}". Use ${known.join(', ')}${rest}.`);
  return problems;
}
