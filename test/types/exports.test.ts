// Everything exported is kept for ever. Add a name here only on purpose; types.test.ts lists the types.
import * as behest from 'behest';
import * as nestjs from 'behest/nestjs';
import * as testing from 'behest/testing';
import { expect, test } from 'vitest';

test('behest exports these values', () => {
  expect(Object.keys(behest).sort()).toEqual([
    'AuthenticationOutage',
    'DispatchRefused',
    'DispatchTimeout',
    'Rejection',
    'createClient',
    'defineAggregate',
    'defineCommand',
    'defineEvent',
    'defineEventHandler',
    'defineId',
    'defineProcessManager',
    'defineProjection',
    'definePublisher',
    'defineQuery',
    'defineSchedule',
    'defineService',
    'fail',
    'handle',
    'jwtAuthenticator',
    'orThrow',
    'reject',
    'rejectFields',
    'retryLater',
    'startWorker',
    'unavailable',
  ]);
});

test('behest/testing exports these values', () => {
  expect(Object.keys(testing).sort()).toEqual(['assertCorrelated', 'memoryBackend', 'scenario', 'startTestService']);
});

test('behest/nestjs exports these values', () => {
  expect(Object.keys(nestjs).sort()).toEqual(['BehestClient', 'BehestModule', 'BehestWorker', 'Handle']);
});
