export * from './core.js';
export type { NamedGenerator } from './nest/generator.providers.js';
export { IdGenModule } from './nest/id-gen.module.js';
export type {
  IdGenFeatureOptions,
  IdGenModuleAsyncOptions,
  IdGenModuleOptions,
} from './nest/id-gen.options.js';
export {
  getGeneratorToken,
  getIdGeneratorToken,
  InjectGenerator,
  InjectIdGenerator,
} from './nest/id-gen.tokens.js';
