import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Vehicle } from './vehicle.entity.js';
import { VehiclesController } from './vehicles.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Vehicle])], controllers: [VehiclesController] })
export class VehiclesModule {}
