import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { findPage, type Page, PageQuery } from '../common/page.js';
import { CreateVehicleDto } from './vehicle.dto.js';
import { Vehicle } from './vehicle.entity.js';

@Controller('vehicles')
export class VehiclesController {
  constructor(@InjectRepository(Vehicle) private readonly vehicles: Repository<Vehicle>) {}

  @Post()
  @ApiOperation({ summary: 'Its id comes from a row in a counter table' })
  create(@Body() body: CreateVehicleDto): Promise<Vehicle> {
    return this.vehicles.save(this.vehicles.create(body));
  }

  @Get()
  list(@Query() query: PageQuery): Promise<Page<Vehicle>> {
    return findPage(this.vehicles, query);
  }
}
