import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { type KafkaOptions, MessagePattern, Transport } from '@nestjs/microservices';
import kafkajs from 'kafkajs';
import type { Handler } from '../worker/handler.js';
import type { WorkerSpec } from '../worker/spec.js';
import type { Envelope } from './envelope.js';

export async function start(spec: WorkerSpec, handler: Handler): Promise<void> {
  @Controller()
  class Accounts {
    @MessagePattern(spec.topic)
    register(command: Envelope): ReturnType<Handler> {
      return handler(command.data);
    }
  }

  @Module({ controllers: [Accounts] })
  class App {}

  const app = await NestFactory.createMicroservice<KafkaOptions>(App, {
    logger: ['error', 'warn'],
    transport: Transport.KAFKA,
    options: {
      client: { brokers: spec.brokers },
      consumer: { groupId: spec.namespace },
      producer: { createPartitioner: kafkajs.Partitioners.DefaultPartitioner },
      subscribe: { fromBeginning: true },
      run: { partitionsConsumedConcurrently: spec.partitions },
      send: { acks: -1 },
    },
  });
  await app.listen();
}
