import type { DataSource } from 'typeorm';
import { attachmentByHand, type AttachOptions } from './service/by-hand.js';
import type { IdGeneratorService } from './service/id-generator.service.js';
import { Service } from './service/service.js';

export * from './core.js';
export type { AttachOptions } from './service/by-hand.js';

/** The service of a script. */
export interface StandaloneIdGenerator extends IdGeneratorService {
  /** Detaches from the data source and closes the extra connections. */
  close(): Promise<void>;
}

/** Generates values for an initialized data source, without Nest. Call `close()` at the end. */
export async function attachIdGen(
  dataSource: DataSource,
  options: AttachOptions = {},
): Promise<StandaloneIdGenerator> {
  const attachment = await attachmentByHand(dataSource, options).start();
  await attachment.bindGenerators();
  const service = new Service(() => attachment.open(), attachment.host.monitor);
  return Object.assign(service, { close: () => attachment.close() });
}
