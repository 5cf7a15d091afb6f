import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Part } from './part.entity.js';
import { PartsController } from './parts.controller.js';
import { SkuGenerator } from './sku.generator.js';

@Module({
  imports: [TypeOrmModule.forFeature([Part])],
  controllers: [PartsController],
  providers: [SkuGenerator],
})
export class PartsModule {}
