import { defineProjection } from 'behest';
import { Deleted, EmailChanged, Registered } from './events.js';

/** Strong, so that a sender who asks for it can look a user up as soon as the reply arrives. */
export const users = defineProjection('users', {
  events: [Registered, EmailChanged, Deleted],
  consistency: 'strong',
  setUp: (tx) =>
    tx.query(`create table if not exists users (
      user_id uuid primary key, username text not null unique, email text not null unique, password_hash text not null)`),
  apply({ type, data }, { tx }) {
    switch (type) {
      case Registered.type:
        return tx.query('insert into users (user_id, username, email, password_hash) values ($1, $2, $3, $4)', [
          data.user_id,
          data.username,
          data.email,
          data.password_hash,
        ]);
      case EmailChanged.type:
        return tx.query('update users set email = $2 where user_id = $1', [data.user_id, data.email]);
      case Deleted.type:
        return tx.query('delete from users where user_id = $1', [data.user_id]);
    }
  },
  reset: (tx) => tx.query('delete from users'),
});
