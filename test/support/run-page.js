// Starts the application of a compiled page of the manual, in its folder, and runs the page's steps.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGeneratorService, IdGenModule } from 'nestjs-idgen';
import { DataSource, EntitySchema, getMetadataArgsStorage } from 'typeorm';

const { usage, idGenOptions, AppModule, WatchingModule, ...exported } = await import(
  resolve('src/page.js')
);
const entities = Object.values(exported).filter(
  (value) =>
    value instanceof EntitySchema || getMetadataArgsStorage().filterTables(value).length > 0,
);
const database = { type: 'postgres', url: process.env.DATABASE_URL, entities, synchronize: true };
const root = () =>
  AppModule
    ? { imports: [AppModule, TypeOrmModule.forFeature(entities)] }
    : {
        imports: [
          TypeOrmModule.forRoot(database),
          // Start-up warns where it finds nothing to generate.
          IdGenModule.forRoot(idGenOptions ?? { generators: { any: { strategy: 'ulid' } } }),
          ...(WatchingModule ? [WatchingModule] : []),
        ],
        controllers: Object.keys(exported)
          .filter((name) => name.endsWith('Controller') && !WatchingModule)
          .map((name) => exported[name]),
      };
// A page that has a testModule starts its own applications.
const app = exported.testModule
  ? undefined
  : await NestFactory.create({ module: class {}, ...root() }, { logger: ['error', 'warn'] });
await app?.listen(0, '127.0.0.1');

const request = async (method, path) =>
  (await fetch((await app.getUrl()) + path, { method })).json();
let results = 0;
await usage(app?.get(IdGeneratorService), app?.get(DataSource), request, (actual, expected) => {
  assert.deepEqual(structuredClone(actual), expected);
  results++;
});
await app?.close();
console.log(`${results} results`);
