import { Body, Controller, Headers, HttpException, Post } from '@nestjs/common';
import { BehestClient } from 'behest/nestjs';
import { PlaceOrder } from './commands.js';

@Controller('orders')
export class OrdersController {
  constructor(private readonly client: BehestClient) {}

  @Post()
  async place(@Body() order: { sku: string; count: number }, @Headers('idempotency-key') id?: string): Promise<object> {
    const reply = await this.client.request(PlaceOrder, order, { id });
    if (!reply.ok) throw new HttpException({ errors: reply.errors }, reply.status);
    return reply.result;
  }
}
