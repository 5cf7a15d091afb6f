import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Driver } from './driver.entity.js';
import { DriversController } from './drivers.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Driver])], controllers: [DriversController] })
export class DriversModule {}
