import { reject } from 'behest';
import { ChangeEmail, DeleteUser, RegisterUser } from './commands.js';
import { Deleted, EmailChanged, Registered } from './events.js';
import { User, type UserState } from './user.js';

function checkNotDeleted(user: UserState): void {
  if (user.deleted) throw reject('user_deleted', 'the user has been deleted');
}

export const handlers = [
  User.handle(RegisterUser, {
    instance: 'new',
    id: (input) => input.user_id,
    // An aggregate sees only its own stream, so a rule across all users is a claim.
    unique: ({ user_id, username, email }) => [
      { field: 'username', value: username, owner: user_id },
      { field: 'email', value: email, owner: user_id },
    ],
    decide: (input) => Registered(input),
    result: ({ username, email }, { user_id }) => ({ user_id, username, email }),
  }),

  User.handle(ChangeEmail, {
    instance: 'existing',
    id: (input) => input.user_id,
    // An owner's new value frees its old one.
    unique: ({ user_id, email }) => [{ field: 'email', value: email, owner: user_id }],
    decide(input, user) {
      checkNotDeleted(user);
      return input.email === user.email ? [] : EmailChanged(input);
    },
    result: ({ username, email }, { user_id }) => ({ user_id, username, email }),
  }),

  User.handle(DeleteUser, {
    instance: 'existing',
    id: (input) => input.user_id,
    async decide(input, user, ctx) {
      checkNotDeleted(user);
      // It takes effect only if the event is stored.
      await ctx.release({ owner: input.user_id });
      return Deleted(input);
    },
  }),
];
