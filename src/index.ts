export * from './core.js';
export { IdGenModule } from './nest/id-gen.module.js';
export type { IdGenModuleAsyncOptions, IdGenModuleOptions } from './nest/id-gen.options.js';
export { getIdGeneratorToken, InjectIdGenerator } from './nest/id-gen.tokens.js';
