import type { Read } from "../http/read.ts";
import type { FollowedRead } from "./followed_read.ts";

/** The reads that one result is made of, where each response may change which are needed. */
export class ReadSet<Member extends FollowedRead> {
  readonly #members = new Map<string, Member>();
  readonly #create: (read: Read) => Member;

  constructor(create: (read: Read) => Member) {
    this.#create = create;
  }

  get members(): Member[] {
    return [...this.#members.values()];
  }

  get size(): number {
    return this.#members.size;
  }

  has(read: Read): boolean {
    return this.#members.has(read.key);
  }

  /** The member for `read`, which is followed from its first use. */
  follow(read: Read): Member {
    let member = this.#members.get(read.key);
    if (!member) {
      member = this.#create(read);
      this.#members.set(read.key, member);
      member.start();
    }
    return member;
  }

  /** Stops all other members. With `cancel`, their unshared requests end too. */
  keepOnly(used: Iterable<Member>, cancel?: boolean): void {
    const kept = new Set(used);
    for (const [key, member] of this.#members) {
      if (kept.has(member)) continue;
      member.stop(cancel);
      this.#members.delete(key);
    }
  }
}
