export { assertCorrelated } from './assertions.js';
export { memoryBackend } from './memory-backend.js';
export { type Scenario, scenario } from './scenario.js';
export { startTestService, type TestService, type TestServiceOptions } from './test-service.js';
