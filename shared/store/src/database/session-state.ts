const MAY_CHANGE_SESSION = /^\W*(?:--.*\n|\/\*[\s\S]*?\*\/|\s)*(?:set|create|do)\b|set_config|advisory|\btemp/i;
const CHANGES_ROLE =
  /\bset\s+(?:local\s+|session\s+)?(?:role|session\s+authorization)\b|set_config\s*\(\s*(?:'role'|\$)/i;
const SESSION_SETTING =
  /^\s*set\s+(?:session\s+)?(?!local\b|transaction\b|constraints\b|characteristics\b)([\w.]+(?:\s+zone)?)/i;
const SET_CONFIG = /set_config\s*\(\s*(?:'([\w.]+)'|\$(\d+))\s*,[^;]*?,\s*(true|false)\s*\)/gi;
const TEMPORARY_TABLE = /\b(?:create\s+(?:\w+\s+)*?|into\s+)temp(?:orary)?\b/i;
const SESSION_LOCK = /\bpg_(?:try_)?advisory_lock/i;

/**
 * Notes what users' statements leave on a connection beyond their transaction, so that the next message on that
 * connection does not inherit it. It reads the statements' text, and cannot see inside a function that they call.
 */
export class SessionState {
  /** Vetro's own statements must not run under a role that a message has taken. */
  hasChangedRole = false;
  private readonly cleanUps = new Set<string>();

  /** The statements that undo it all, to run after the transaction has ended. */
  get cleanUp(): string[] {
    return [...this.cleanUps];
  }

  note(text: string, values: readonly unknown[] | undefined): void {
    if (!MAY_CHANGE_SESSION.test(text)) return;
    this.hasChangedRole ||= CHANGES_ROLE.test(text);
    const setting = SESSION_SETTING.exec(text)?.[1]?.toLowerCase();
    if (setting) this.reset({ authorization: 'session authorization', schema: 'search_path' }[setting] ?? setting);
    for (const [, name, parameter, isLocal] of text.matchAll(SET_CONFIG)) {
      if (isLocal?.toLowerCase() === 'false') this.reset(name ?? String(values?.[Number(parameter) - 1]));
    }
    if (TEMPORARY_TABLE.test(text)) this.cleanUps.add('discard temp');
    if (SESSION_LOCK.test(text)) this.cleanUps.add('select pg_advisory_unlock_all()');
  }

  private reset(name: string): void {
    if (/^(?:time zone|session authorization)$/.test(name)) this.cleanUps.add(`reset ${name}`);
    else if (/^[\w.]+$/.test(name)) this.cleanUps.add(`reset "${name}"`);
  }
}
