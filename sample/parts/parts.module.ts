import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdGenModule } from 'nestjs-idgen';
import { Part } from './part.entity.js';
import { PartsController } from './parts.controller.js';
import { SkuGenerator } from './sku.generator.js';

@Module({
  imports: [
    TypeOrmModule.forFeature([Part]),
    IdGenModule.forFeature({ generators: { sku: SkuGenerator } }),
  ],
  controllers: [PartsController],
})
export class PartsModule {}
