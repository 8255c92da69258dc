asyncapi: 3.0.0
info:
  title: layerfdr
  version: 0.3.0
  description: >-
    Decides, as each test result arrives, whether it is a discovery. The operations are the worker's.
    Read its topics with isolation.level=read_committed.
  license: {name: Apache-2.0}
defaultContentType: application/json
servers:
  local: {host: "127.0.0.1:9092", protocol: kafka, description: "What `layerfdr dev` starts."}

channels:
  hypotheses:
    address: "{prefix}.hypotheses"
    description: The input, and the audit trail. A record away from its session's partition is forwarded there.
    parameters:
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      open:
        summary: Fixes a session's settings for good.
        payload: {$ref: open.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      plan:
        summary: Starts an experiment whose variants get verdicts.
        payload: {$ref: plan.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      look:
        summary: The results of a planned experiment so far.
        payload: {$ref: look.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      retract:
        summary: Withdraws a planned experiment whose data were wrong.
        payload: {$ref: retract.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      experiment:
        summary: The start of an experiment with no verdicts, or a look at it.
        payload: {$ref: experiment.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      hypothesis:
        summary: One lone test result.
        payload: {$ref: hypothesis.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
      close:
        summary: Stops its running experiments, and ends a session.
        payload: {$ref: close.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
  decisions:
    address: "{prefix}.decisions"
    description: One decision for each accepted hypothesis, and for each verdict, in its session's order.
    parameters:
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      decision:
        payload: {$ref: decision.schema.json}
        bindings: {$ref: "#/components/messageBindings/bySession"}
  deadLetters:
    address: "{prefix}.dead-letters"
    description: Refused input, with its own key and value, and the cause in its headers.
    parameters:
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      deadLetter:
        contentType: application/octet-stream
        headers: {$ref: dead-letter.schema.json}

operations:
  receiveInput:
    action: receive
    channel: {$ref: "#/channels/hypotheses"}
  sendDecision:
    action: send
    channel: {$ref: "#/channels/decisions"}
  sendDeadLetter:
    action: send
    channel: {$ref: "#/channels/deadLetters"}

components:
  parameters:
    prefix: {description: "The worker's --prefix.", default: layerfdr}
  messageBindings:
    bySession:
      kafka:
        key: {type: string, description: "The session's name, in UTF-8."}
