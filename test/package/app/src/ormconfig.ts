import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import {
  type GenerationContext,
  type IdGenerator,
  IdGeneratorService,
  type IdGenOptions,
} from 'nestjs-idgen';
import { DataSource } from 'typeorm';
import { Driver } from './driver.js';

@Injectable()
class CodeGenerator implements IdGenerator<string> {
  constructor(private readonly ids: IdGeneratorService) {}

  async generate({ entity }: GenerationContext): Promise<string> {
    return `${entity.id}/${await this.ids.next('batch')}`;
  }
}

export const database = {
  type: 'postgres',
  url: process.env.DATABASE_URL,
  synchronize: true,
} as const;

export const idGenOptions: IdGenOptions = {
  generators: { code: CodeGenerator, batch: { strategy: 'table', initialValue: 10 } },
};

export default new DataSource({ ...database, entities: [Driver] });
