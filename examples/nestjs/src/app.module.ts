import { Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { TerminusModule } from '@nestjs/terminus';
import { BehestModule } from 'behest/nestjs';
import { HealthController } from './health.controller.js';
import { OrdersController } from './orders.controller.js';
import { Orders } from './orders.js';
import { Stock } from './stock.js';

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true }),
    TerminusModule,
    BehestModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        identity: { domain: 'shop', context: 'orders' },
        namespace: config.get('ORDERS_NAMESPACE'),
        client: { timeoutMs: 30_000 },
      }),
    }),
  ],
  controllers: [OrdersController, HealthController],
  providers: [Orders, Stock],
})
export class AppModule {}
