// Writes inside an ambient transaction, once rolled back and once committed.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { IdGeneratorService } = require('nestjs-idgen');
const { DataSource } = require('typeorm');
const { start } = require('./dist/app.js');
const { Driver } = require('./dist/driver.js');

const LIBRARIES = {
  async 'typeorm-transactional'() {
    const {
      addTransactionalDataSource,
      initializeTransactionalContext,
      runInTransaction,
      StorageDriver,
    } = require('typeorm-transactional');
    initializeTransactionalContext({ storageDriver: StorageDriver.AUTO });
    const app = await start();
    const source = addTransactionalDataSource(app.get(DataSource));
    return {
      app,
      transaction: (work) => runInTransaction(() => work(source.getRepository(Driver))),
    };
  },
  async 'nestjs-cls'() {
    const { ClsPluginTransactional, TransactionHost } = require('@nestjs-cls/transactional');
    const { TransactionalAdapterTypeOrm } = require('@nestjs-cls/transactional-adapter-typeorm');
    const plugin = new ClsPluginTransactional({
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
    });
    const app = await start({
      imports: [require('nestjs-cls').ClsModule.forRoot({ plugins: [plugin] })],
    });
    const host = app.get(TransactionHost);
    return {
      app,
      transaction: (work) =>
        host.withTransaction(() => work(host.tx.getRepository(Driver), { manager: host.tx })),
    };
  },
};

const { app, transaction } = await LIBRARIES[process.argv[2]]();
const ids = app.get(IdGeneratorService);
for (const rollsBack of [true, false]) {
  await transaction(async (drivers, options) => {
    await drivers.save({});
    await ids.insertAll(Driver, [{}], options);
    await drivers.save({ badge: await ids.next(Driver, { property: 'badge', ...options }) });
    if (rollsBack) throw new RangeError('roll back');
  }).catch((error) => error instanceof RangeError || Promise.reject(error));
}
const stored = await app.get(DataSource).manager.find(Driver, { order: { id: 'ASC' } });
console.log(JSON.stringify(stored.map(({ id, badge }) => `${id} ${badge}`)));
await app.close();
