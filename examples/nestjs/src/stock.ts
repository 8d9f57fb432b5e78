import { Injectable, Logger, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';

/** Keeps its counts in memory, where a real application would open and close a database pool. */
@Injectable()
export class Stock implements OnModuleInit, OnModuleDestroy {
  private readonly logger = new Logger(Stock.name);
  private readonly counts = new Map<string, number>();

  onModuleInit(): void {
    this.counts.set('tea', 10);
    this.logger.log('the stock is open');
  }

  onModuleDestroy(): void {
    this.counts.clear();
    this.logger.log('the stock is closed');
  }

  /** Gives how many are left, or undefined if there are too few. */
  async take(sku: string, count: number): Promise<number | undefined> {
    const left = (this.counts.get(sku) ?? 0) - count;
    if (left < 0) return undefined;
    this.counts.set(sku, left);
    return left;
  }
}
