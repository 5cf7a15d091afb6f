import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Trip } from './trip.entity.js';
import { TripsController } from './trips.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Trip])], controllers: [TripsController] })
export class TripsModule {}
