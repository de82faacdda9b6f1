import type { ComponentChildren } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { events, newKey, type Problem } from './api.js';
import { ProblemNotice } from './parts.js';

const TOAST_MS = 5000;

export function announce(text: string): void {
  events.dispatchEvent(new CustomEvent('announced', { detail: text }));
}

export function Toast() {
  const [shown, setShown] = useState({ text: '' });
  useEffect(() => {
    const show = (event: Event): void => setShown({ text: (event as CustomEvent<string>).detail });
    events.addEventListener('announced', show);
    return () => events.removeEventListener('announced', show);
  }, []);
  useEffect(() => {
    const timer = shown.text ? setTimeout(() => setShown({ text: '' }), TOAST_MS) : undefined;
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <output class="toast" aria-live="polite">
      {shown.text}
    </output>
  );
}

/** Runs one piece of work at a time. Its key changes only on success, so trying again after a lost answer is safe. */
export function useAction() {
  const [state, setState] = useState<{ busy?: boolean; problem?: Problem }>({});
  const current = useRef({ key: newKey(), busy: false }).current;
  async function run(work: (once: string) => Promise<void>): Promise<void> {
    if (current.busy) return;
    current.busy = true;
    setState({ busy: true });
    try {
      await work(current.key);
      current.key = newKey();
      setState({});
    } catch (problem) {
      setState({ problem: problem as Problem });
    }
    current.busy = false;
  }
  return { ...state, run };
}

interface ConfirmProps {
  readonly title: string;
  /** The text of the button that goes ahead. */
  readonly verb: string;
  readonly danger?: boolean;
  readonly children?: ComponentChildren;
  /** Gets the values of the fields among the children. */
  onConfirm(once: string, form: FormData): Promise<void>;
  onClose(): void;
}

export function Confirm({ title, verb, danger, children, onConfirm, onClose }: ConfirmProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const { busy, problem, run } = useAction();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  function submit(event: Event): void {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    void run((once) => onConfirm(once, form).then(() => dialog.current?.close()));
  }
  return (
    <dialog ref={dialog} onClose={onClose} aria-label={title}>
      <form class="stack" onSubmit={submit}>
        <h2>{title}</h2>
        {children}
        <ProblemNotice title="That did not work" problem={problem} />
        <div class="row">
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button type="submit" class={danger ? 'danger' : 'primary'} aria-disabled={busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
