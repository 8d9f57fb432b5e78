import { ConflictException, Injectable } from '@nestjs/common';
import { Handle, type InputOf } from 'behest/nestjs';
import { PlaceOrder } from './commands.js';
import { Stock } from './stock.js';

@Injectable()
export class Orders {
  constructor(private readonly stock: Stock) {}

  @Handle(PlaceOrder, { retry: { attempts: 5 } })
  async place({ sku, count }: InputOf<typeof PlaceOrder>): Promise<{ left: number }> {
    const left = await this.stock.take(sku, count);
    if (left === undefined) throw new ConflictException(`there is not enough ${sku}`);
    return { left };
  }
}
