import { announce, Confirm, useAction } from './acting.js';
import { type CommandInput, command, type Queries } from './api.js';
import { count, counted } from './format.js';
import { Notice } from './parts.js';

export type Cause = Pick<CommandInput<'bulk'>, 'stage' | 'code' | 'kind'>;

interface BulkProps {
  readonly flow: string;
  readonly action: 'replay' | 'discard';
  readonly cause: Cause;
  readonly total: number;
  onClose(): void;
}

export function BulkDialog({ flow, action, cause, total, onClose }: BulkProps) {
  const verb = action === 'replay' ? 'Replay' : 'Discard';
  return (
    <Confirm
      title={`${verb} ${counted(total, 'failure')}?`}
      verb={verb}
      danger={action === 'discard'}
      onClose={onClose}
      onConfirm={async (once, form) => {
        const begun = await command(flow, 'bulk', { once, action, perSecond: Number(form.get('rate')), ...cause });
        if (!begun.repeated) announce(`Began to ${action} ${counted(begun.total, 'failure')}`);
      }}
    >
      <p>
        {action === 'discard' && 'A discarded message cannot be replayed. '}
        Failures that come later are left alone. It goes on if you close this page, and you can cancel it.
      </p>
      <label>
        At most, each second
        <input
          name="rate"
          type="number"
          required
          min={1}
          max={1000}
          defaultValue={action === 'replay' ? '50' : '500'}
        />
      </label>
    </Confirm>
  );
}

export function Progress({ flow, action }: { flow: string; action: Queries['overview']['running'][number] }) {
  const { busy, problem, run } = useAction();
  const { ref, kind, target, done, total, perSecond } = action;
  const title = `${kind === 'replay' ? 'Replaying' : 'Discarding'} ${target}`;
  const cancel = () =>
    run(async () => {
      const { cancelled } = await command(flow, 'cancel', { ref });
      announce(cancelled ? 'Cancelled. The rest stay open.' : 'It had ended already');
    });
  return (
    <Notice
      tone="info"
      title={title}
      action={
        <button type="button" aria-disabled={busy} onClick={cancel}>
          Cancel the rest
        </button>
      }
    >
      <p>
        {count(done)} of {count(total)}, at most {perSecond} a second
      </p>
      <progress value={done} max={total} aria-label={title} />
      {problem && <p role="alert">It was not cancelled: {problem.message}</p>}
    </Notice>
  );
}
