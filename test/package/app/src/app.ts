import { type DynamicModule, type INestApplicationContext, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGeneratorService, IdGenModule } from 'nestjs-idgen';
import { DataSource } from 'typeorm';
import { Driver } from './driver.js';
import { database, idGenOptions } from './ormconfig.js';

@Module({
  imports: [
    TypeOrmModule.forRoot({ ...database, autoLoadEntities: true }),
    IdGenModule.forRoot(idGenOptions),
    TypeOrmModule.forFeature([Driver]),
  ],
})
class AppModule {}

export function start(extra: Partial<DynamicModule> = {}): Promise<INestApplicationContext> {
  return NestFactory.createApplicationContext(
    { module: AppModule, ...extra },
    { logger: ['error'] },
  );
}

export async function saveDrivers(): Promise<string[]> {
  const app = await start();
  const ids = app.get(IdGeneratorService);
  const drivers = app.get(DataSource).getRepository(Driver);
  const id: number = await ids.next(Driver);
  await drivers.save([{ id }, {}]);
  await ids.insertAll(Driver, [{}]);
  const stored = await drivers.find({ order: { id: 'ASC' } });
  await app.close();
  return stored.map((driver) => `${driver.id} ${driver.badge} ${driver.code}`);
}
