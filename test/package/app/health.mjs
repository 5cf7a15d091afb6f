import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { IdGenHealthIndicator } from 'nestjs-idgen/terminus';
import { createRequire } from 'node:module';
import { DataSource } from 'typeorm';
import { start } from './dist/app.js';

const isCommonJs = createRequire(import.meta.url)('./package.json').type !== 'module';
const Indicator = isCommonJs
  ? createRequire(import.meta.url)('nestjs-idgen/terminus').IdGenHealthIndicator
  : IdGenHealthIndicator;
const app = await start({
  imports: [TerminusModule.forRoot({ logger: false })],
  providers: [Indicator],
});
const check = () =>
  app
    .get(HealthCheckService)
    .check([() => app.get(Indicator).check()])
    .then(
      ({ status }) => status,
      (error) => error.getResponse().error,
    );
const before = await check();
await app.get(DataSource).query('DROP SEQUENCE driver_seq');
console.log(JSON.stringify([before, await check()]));
await app.close();
