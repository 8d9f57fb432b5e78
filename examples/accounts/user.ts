import { defineAggregate } from 'behest';
import { Deleted, EmailChanged, Registered } from './events.js';

export type UserState = { username: string; email: string; deleted: boolean };

export const User = defineAggregate('user', {
  events: [Registered, EmailChanged, Deleted],
  initial: { username: '', email: '', deleted: false },
  evolve(user: UserState, { type, data }) {
    switch (type) {
      case Registered.type:
        return { ...user, username: data.username, email: data.email };
      case EmailChanged.type:
        return { ...user, email: data.email };
      case Deleted.type:
        return { ...user, deleted: true };
    }
  },
  evictAfter: (event) => event.type === Deleted.type,
});
