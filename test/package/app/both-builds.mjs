import 'reflect-metadata';
import { createRequire } from 'node:module';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import * as esm from 'nestjs-idgen';
import { DataSource, Entity, PrimaryColumn } from 'typeorm';

const cjs = createRequire(import.meta.url)('nestjs-idgen');
const results = [esm.GeneratedValue === cjs.GeneratedValue];

for (const [forEntity, forModule] of [
  [cjs, esm],
  [esm, cjs],
]) {
  class Item {}
  for (const decorate of [PrimaryColumn('int'), forEntity.SequenceGenerator({ allocationSize: 1 })])
    decorate(Item.prototype, 'id');
  Entity()(Item);
  class AppModule {}
  const database = {
    type: 'postgres',
    url: process.env.DATABASE_URL,
    entities: [Item],
    synchronize: true,
  };
  Module({ imports: [TypeOrmModule.forRoot(database), forModule.IdGenModule.forRoot()] })(
    AppModule,
  );
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  const error = await app
    .get(forModule.IdGeneratorService)
    .next('nowhere')
    .catch((thrown) => thrown);
  results.push(
    (await app.get(DataSource).manager.save(new Item())).id,
    error instanceof forEntity.IdGenError,
  );
  await app.close();
}
console.log(JSON.stringify(results));
