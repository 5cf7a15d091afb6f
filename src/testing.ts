export { IdGenTestingModule, type IdGenTestingOptions } from './nest/id-gen-testing.module.js';
export { resetIdGen } from './service/service.js';
