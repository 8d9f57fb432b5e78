import { Controller, Get } from '@nestjs/common';
import { type HealthCheckResult, HealthCheckService } from '@nestjs/terminus';
import { BehestWorker } from 'behest/nestjs';

@Controller('health')
export class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly worker: BehestWorker,
  ) {}

  @Get('ready')
  ready(): Promise<HealthCheckResult> {
    return this.health.check([() => this.worker.readiness()]);
  }

  @Get('live')
  live(): Promise<HealthCheckResult> {
    return this.health.check([() => this.worker.liveness()]);
  }
}
