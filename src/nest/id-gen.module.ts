import { type DynamicModule, Module } from '@nestjs/common';
import { Problems } from '../common/problems.js';
import type { IdGenOptions } from '../service/options.js';
import { featureProvider, generatorProviders } from './generator.providers.js';
import { IdGenCoreModule } from './id-gen-core.module.js';
import type {
  IdGenFeatureOptions,
  IdGenModuleAsyncOptions,
  IdGenModuleOptions,
} from './id-gen.options.js';
import { getIdGeneratorToken, innerToken } from './id-gen.tokens.js';

/** Generates values for the entities of one TypeORM data source. */
@Module({})
export class IdGenModule {
  /** Registers the module, once for each data source, with options that are known now. */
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

  /** The same with options from a factory. Its generators get no tokens: name those in `forFeature`. */
  static forRootAsync(options: IdGenModuleAsyncOptions): DynamicModule {
    const problems = unknownOptions(
      'forRootAsync',
      options,
      ['dataSource', 'global', 'imports', 'inject', 'useFactory'],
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
      providers: [featureProvider(options.generators, dataSource), ...providers],
      exports,
    };
  }
}

function rootModule(
  options: IdGenModuleAsyncOptions,
  generators?: IdGenOptions['generators'],
): DynamicModule {
  const { dataSource, global = true, imports = [] } = options;
  const token = getIdGeneratorToken(dataSource);
  const { providers, exports } = generatorProviders(generators, dataSource);
  return {
    module: IdGenModule,
    global,
    imports: [IdGenCoreModule.register({ ...options, imports }), ...imports],
    providers: [{ provide: token, useExisting: innerToken('service', dataSource) }, ...providers],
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
