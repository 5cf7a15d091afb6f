import { Controller, Get, Param, Post } from '@nestjs/common';
import { ApiOperation, ApiParam } from '@nestjs/swagger';
import { type CounterStatus, IdGeneratorService } from 'nestjs-idgen';

@Controller('ids')
export class IdsController {
  constructor(private readonly ids: IdGeneratorService) {}

  @Get('status')
  @ApiOperation({ summary: 'Where each counter stands' })
  status(): Promise<CounterStatus[]> {
    return this.ids.status();
  }

  @Post(':generator/next')
  @ApiOperation({ summary: "Takes a generator's next value, ahead of save" })
  @ApiParam({ name: 'generator', enum: ['driver_gen', 'vehicle_gen', 'ticket_no', 'sku'] })
  async next(
    @Param('generator') generator: string,
  ): Promise<{ generator: string; value: number | string }> {
    return { generator, value: await this.ids.next(generator) };
  }
}
