import { Module } from '@nestjs/common';
import { TerminusModule } from '@nestjs/terminus';
import { IdGenHealthIndicator } from 'nestjs-idgen/terminus';
import { HealthController } from './health.controller.js';

@Module({
  imports: [TerminusModule],
  controllers: [HealthController],
  providers: [IdGenHealthIndicator],
})
export class HealthModule {}
