import { defineService, handle, reject } from 'behest';
import { RegisterUser } from './commands.js';

export default defineService({
  identity: { domain: 'conduit', context: 'accounts' },
  handlers: [
    handle(RegisterUser, {
      unique: (input) => [{ field: 'username', value: input.username, owner: input.user_id, ignoreCase: true }],
      async run(input, ctx) {
        if (input.username === 'admin') throw reject('reserved_name', 'that name is reserved');
        ctx.log.info(`registering ${input.username}`);
        return { user_id: input.user_id };
      },
    }),
  ],
});
