import { Test } from '@nestjs/testing';
import { afterTest } from './cleanup.js';

export async function start(
  imports: any[],
  providers: any[] = [],
  logger: any = { log() {}, warn() {}, error() {} },
) {
  const app = await Test.createTestingModule({ imports, providers }).setLogger(logger).compile();
  afterTest(() => app.close().catch(() => undefined));
  return app.init();
}
