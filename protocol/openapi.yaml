openapi: 3.1.0
info:
  title: sectrust-node local API
  version: "1"
  license: { name: MIT, identifier: MIT }
  description: |
    What `sectrust node --api HOST:PORT` serves to the programs of its operator.

    - A node with `--api-token` wants `Authorization: Bearer TOKEN` on every route but `/healthz`
      and `/readyz`. Without a token it listens only on loopback.
    - A request with an `Origin`, or a `Sec-Fetch-Site` other than `none`, is refused, and so on
      loopback is a `Host` that is not loopback. No web page can therefore use the API.
    - A body is JSON of 1 MiB at most. An unknown or repeated field in a request is refused.
      Ignore unknown fields in an answer: later releases may add some.
servers:
  - url: http://127.0.0.1:7701
security:
  - {}
  - token: []

paths:
  /v1/status:
    get:
      operationId: status
      summary: Who this node is
      responses:
        "200":
          description: The node's id and the number of peers that it knows.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Status" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/outcomes:
    post:
      operationId: recordOutcome
      summary: Record how a deal went, or a batch of deals
      description: A batch is recorded in order, and whole or not at all.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - $ref: "#/components/schemas/Outcome"
                - $ref: "#/components/schemas/Batch"
            example: { subject: bob, satisfaction: 1 }
      responses:
        "204": { description: Recorded. }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/pick:
    post:
      operationId: pick
      summary: Pick a provider by trust, latency, load and availability, without waiting for the network
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Pick" }
            example: { candidates: [bob, dave], context: storage }
      responses:
        "200":
          description: The provider, and the ticket to return to /v1/done.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Picked" }
          links:
            done:
              operationId: done
              requestBody: { ticket: "$response.body#/ticket", satisfaction: 1 }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/done:
    post:
      operationId: done
      summary: Say how a pick ended
      description: |
        Call it as soon as the provider answers: the time since the pick is its latency.
        A ticket works once. It expires after an hour, at a restart, or when it is the oldest of
        more than 65,536 open ones. It then records nothing, and is refused with `no-ticket`.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Done" }
            example: { ticket: 5f0c3b1e9a7d4c2e8b6a0f1d3c5e7a9b, satisfaction: 1 }
      responses:
        "204": { description: Recorded. }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/choose:
    post:
      operationId: choose
      summary: Ask a few peers for their reports, then choose among the candidates
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Candidates" }
            example: { candidates: [bob, dave], min_trust: 0.2 }
      responses:
        "200":
          description: The choice, and the ranking behind it.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Choice" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/check:
    post:
      operationId: check
      summary: Which of these subjects are banned or distrusted
      description: |
        Poll it with the subjects that you are connected to. It answers from what is known, and
        with a threshold it gets reports in the background, as a pick does.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Check" }
            example: { subjects: [bob, dave], below: 0.4 }
      responses:
        "200":
          description: The state of each.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/States" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/trust:
    get:
      operationId: explain
      summary: A subject's score, term by term and witness by witness
      description: Uses the reports already heard, and changes nothing.
      parameters:
        - name: subject
          in: query
          required: true
          schema: { $ref: "#/components/schemas/Subject" }
          example: bob
        - $ref: "#/components/parameters/Context"
      responses:
        "200":
          description: A model leaves at 0 the terms that it does not have.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Explanation" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/peers:
    get:
      operationId: listPeers
      summary: The address book, and the other subjects dealt with
      parameters:
        - $ref: "#/components/parameters/Context"
      responses:
        "200":
          description: Both lists have the most trusted first.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Peers" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/ban:
    post:
      operationId: ban
      summary: Ban a subject in every context, in place of any ban that it has
      description: |
        It scores 0, is never picked or chosen, and its reports do not count. Saved state keeps
        the ban, and other peers are not told. Up to 65,536 subjects can be banned at once.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Ban" }
            example: { subject: mallory, for_s: 3600 }
      responses:
        "204": { description: Banned. }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/unban:
    post:
      operationId: unban
      summary: Lift a subject's ban
      description: It takes the same body as /v1/ban, and ignores `for_s`.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Ban" }
            example: { subject: mallory }
      responses:
        "204": { description: "Lifted, or never banned." }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/forget:
    post:
      operationId: forget
      description: This covers every context, and does not lift a ban.
      summary: Drop the node's outcomes with a subject, its report, and what it has heard of it so far
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/About" }
            example: { subject: bob }
      responses:
        "204": { description: "Forgotten, or never known." }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/conceal:
    post:
      operationId: conceal
      description: This covers every context.
      summary: Keep a subject out of the node's reports, or put it back
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Concealment" }
            example: { subject: bob }
      responses:
        "204": { description: Done. Its own scores still use the subject. }
        4XX: { $ref: "#/components/responses/Refusal" }

  /metrics:
    get:
      operationId: metrics
      summary: Figures for Prometheus
      responses:
        "200":
          description: Prometheus's text format.
          content:
            text/plain:
              schema: { type: string }
        4XX: { $ref: "#/components/responses/Refusal" }

  /healthz:
    get:
      operationId: health
      summary: Liveness
      security: []
      responses:
        "200":
          description: The node's event loop is running.
          content:
            application/json:
              schema:
                type: object
                required: [ok]
                properties:
                  ok: { const: true }
        4XX: { $ref: "#/components/responses/Refusal" }

  /readyz:
    get:
      operationId: ready
      summary: Readiness
      description: A node with a join address is ready once any peer has answered, and then stays so.
      security: []
      responses:
        "200":
          description: It is ready.
          content:
            application/json:
              schema:
                type: object
                required: [ok]
                properties: { ok: { const: true } }
        "503": { $ref: "#/components/responses/Refusal" }
        4XX: { $ref: "#/components/responses/Refusal" }

components:
  securitySchemes:
    token: { type: http, scheme: bearer }

  parameters:
    Context:
      name: context
      in: query
      description: Without it, the default context.
      schema: { type: string, minLength: 1, maxLength: 64 }
      example: storage

  responses:
    Refusal:
      description: The request changed nothing.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Refusal" }

  schemas:
    Subject:
      description: A peer's id, a mirror's URL or any other name, of 512 bytes of UTF-8 at most.
      type: string
      minLength: 1
      maxLength: 512
    Unit: { type: number, minimum: 0, maximum: 1 }
    Id: { type: string, pattern: "^[a-z2-7]{26}$" }
    Count: { type: integer, minimum: 0 }
    Context:
      description: |
        A kind of service with its own scores, of 64 bytes of UTF-8 at most. Null is the default
        one. A node records and picks in up to 64 others, and refuses more with `full`.
      type: [string, "null"]
      minLength: 1
      maxLength: 64
    Latency:
      description: Mean seconds from a pick to a good answer, lately. Null before the first.
      type: [number, "null"]
      minimum: 0
    Availability:
      description: The share of recent picks that it answered. Null before the first has ended.
      type: [number, "null"]
      minimum: 0
      maximum: 1
    InFlight: { description: Its unfinished picks., type: integer, minimum: 0 }
    Pause:
      description: Seconds until it is tried again, after it gave no answer.
      type: number
      minimum: 0
    Banned: { type: boolean }
    BanLeft:
      description: Seconds until its ban ends. Null for a permanent ban, and without one.
      type: [number, "null"]
      minimum: 0

    About:
      type: object
      additionalProperties: false
      required: [subject]
      properties:
        subject: { $ref: "#/components/schemas/Subject" }

    Outcome:
      type: object
      additionalProperties: false
      required: [subject, satisfaction]
      properties:
        subject: { $ref: "#/components/schemas/Subject" }
        satisfaction:
          $ref: "#/components/schemas/Unit"
          description: From 0 (bad) to 1 (good).
        value:
          description: How much the deal mattered, for the models that weigh that.
          type: number
          exclusiveMinimum: 0
          maximum: 1
          default: 1
        their_fault:
          description: If false, the deal is counted in the metrics and changes no score.
          type: boolean
          default: true
        context: { $ref: "#/components/schemas/Context" }

    Batch:
      type: object
      additionalProperties: false
      required: [outcomes]
      properties:
        outcomes:
          type: array
          maxItems: 1000
          items: { $ref: "#/components/schemas/Outcome" }

    Pick:
      type: object
      additionalProperties: false
      required: [candidates]
      properties:
        candidates:
          type: array
          minItems: 1
          maxItems: 1024
          items: { $ref: "#/components/schemas/Subject" }
        context: { $ref: "#/components/schemas/Context" }

    Done:
      type: object
      additionalProperties: false
      required: [ticket]
      properties:
        ticket: { type: string }
        satisfaction:
          description: How good the answer was, from 0 to 1.
          type: [number, "null"]
          minimum: 0
          maximum: 1
        answered:
          description: False if no answer came. That lowers its availability, not its trust.
          type: boolean
          default: true
        value:
          description: How much the deal mattered, for the models that weigh that.
          type: number
          exclusiveMinimum: 0
          maximum: 1
          default: 1
        their_fault:
          description: >-
            If false, no score changes. With a satisfaction, the provider answered but could not
            help, and is passed over briefly. Without one, as when the request was never sent, the
            pick teaches nothing.
          type: boolean
          default: true
      oneOf:
        - required: [their_fault]
          properties:
            satisfaction: { type: "null" }
            answered: { const: true }
            their_fault: { const: false }
        - required: [satisfaction]
          properties: { satisfaction: { type: number }, answered: { const: true } }
        - required: [answered]
          properties: { satisfaction: { type: "null" }, answered: { const: false } }

    Ban:
      type: object
      additionalProperties: false
      required: [subject]
      properties:
        subject: { $ref: "#/components/schemas/Subject" }
        for_s:
          description: Seconds. Absent or null is for good.
          type: [number, "null"]
          exclusiveMinimum: 0

    Concealment:
      type: object
      additionalProperties: false
      required: [subject]
      properties:
        subject: { $ref: "#/components/schemas/Subject" }
        concealed: { type: boolean, default: true }

    Candidates:
      description: A setting that is absent or null takes the node's own.
      type: object
      additionalProperties: false
      required: [candidates]
      properties:
        candidates:
          type: array
          minItems: 1
          maxItems: 1024
          items: { $ref: "#/components/schemas/Subject" }
        context: { $ref: "#/components/schemas/Context" }
        min_trust:
          description: Nobody with less trust is chosen.
          type: [number, "null"]
          minimum: 0
          maximum: 1
        spread:
          description: Choose evenly among those within this share of the best trust.
          type: [number, "null"]
          minimum: 0
          maximum: 1
        explore:
          description: The chance of trying a candidate of whom nothing is known.
          type: [number, "null"]
          minimum: 0
          maximum: 1

    Check:
      type: object
      additionalProperties: false
      required: [subjects]
      properties:
        subjects:
          type: array
          maxItems: 1024
          items: { $ref: "#/components/schemas/Subject" }
        below:
          description: The threshold of trust. At 0, only bans count.
          type: number
          minimum: 0
          maximum: 1
          default: 0
        context: { $ref: "#/components/schemas/Context" }

    States:
      type: object
      required: [states]
      properties:
        states:
          description: |
            By subject. `distrusted`: its trust is under the threshold, and an outcome or a
            credible witness says something of it.
          type: object
          additionalProperties: { enum: [ok, distrusted, banned] }

    Status:
      type: object
      required: [id, peers, isolated, url, model, version]
      properties:
        id: { $ref: "#/components/schemas/Id" }
        peers: { $ref: "#/components/schemas/Count" }
        isolated:
          description: Whether it knows peers, and none of them answers.
          type: boolean
        url:
          description: Where other peers reach this one; null behind NAT.
          type: [string, "null"]
        model: { type: string }
        version: { type: string }

    Picked:
      type: object
      required: [subject, ticket, reason]
      properties:
        subject:
          description: Null if every candidate is kept out, banned or under the least trust.
          type: [string, "null"]
        ticket:
          description: Null if `subject` is.
          type: [string, "null"]
        reason:
          description: Why this one, or why none.
          type: string

    Choice:
      type: object
      required: [choice, reason, ranking]
      properties:
        choice:
          description: Null if every candidate is kept out, banned or under the least trust.
          type: [string, "null"]
        reason:
          description: For people. Why this one or none, and why the best-ranked was passed over.
          type: string
        ranking:
          description: The candidates that `--allow` and `--block` admit, the most trusted first.
          type: array
          items:
            type: object
            required: [subject, trust]
            properties:
              subject: { type: string }
              trust: { $ref: "#/components/schemas/Unit" }

    Explanation:
      type: object
      required: [subject, trust, satisfaction, direct, indirect, recent, historical, expected,
                 misuse, confidence, deals, context, passed_over, terms, witnesses,
                 latency_s, availability, in_flight, paused_for_s, banned, banned_for_s]
      properties:
        subject: { type: string }
        trust: { $ref: "#/components/schemas/Unit" }
        satisfaction: { $ref: "#/components/schemas/Unit" }
        direct: { $ref: "#/components/schemas/Unit" }
        indirect: { $ref: "#/components/schemas/Unit" }
        recent: { $ref: "#/components/schemas/Unit" }
        historical: { $ref: "#/components/schemas/Unit" }
        expected: { $ref: "#/components/schemas/Unit" }
        misuse: { type: number, minimum: 0 }
        confidence: { $ref: "#/components/schemas/Unit" }
        deals:
          $ref: "#/components/schemas/Count"
          description: The node's own transactions with the subject.
        context: { type: [string, "null"] }
        terms:
          description: For people. The terms that the node's model has, and what each means there.
          type: object
          additionalProperties: { type: string }
        passed_over:
          description: For people. What keeps it from being chosen just now, if anything does.
          type: [string, "null"]
        latency_s: { $ref: "#/components/schemas/Latency" }
        availability: { $ref: "#/components/schemas/Availability" }
        in_flight: { $ref: "#/components/schemas/InFlight" }
        paused_for_s: { $ref: "#/components/schemas/Pause" }
        banned: { $ref: "#/components/schemas/Banned" }
        banned_for_s: { $ref: "#/components/schemas/BanLeft" }
        witnesses:
          description: Those kept first, the most credible at the top.
          type: array
          items: { $ref: "#/components/schemas/Witness" }

    Witness:
      type: object
      required: [issuer, satisfaction, direct_trust, count, age, credibility, partner, kept, reason]
      properties:
        issuer: { type: string }
        satisfaction: { $ref: "#/components/schemas/Unit" }
        direct_trust: { $ref: "#/components/schemas/Unit" }
        count:
          description: The deals that it claims with the subject.
          type: integer
          minimum: 1
        age:
          description: Seconds from its last such deal to its report.
          type: number
          minimum: 0
        credibility: { $ref: "#/components/schemas/Unit" }
        partner:
          description: Whether the node has transacted with the witness.
          type: boolean
        kept: { type: boolean }
        reason:
          description: |
            `displaced`: the model listens to others instead, such as this node's partners.
            `not-admitted`: its report was saved before `--allow` or `--block` kept it out.
          enum: [credible, not-credible, displaced, banned, not-admitted]

    Peers:
      type: object
      required: [peers, subjects]
      properties:
        peers:
          type: array
          items:
            type: object
            required: [id, url, trust, deals, credibility, answered_lately, backed_off,
                       latency_s, availability, in_flight, paused_for_s, banned, banned_for_s]
            properties:
              id: { $ref: "#/components/schemas/Id" }
              url: { type: string }
              trust: { $ref: "#/components/schemas/Unit" }
              deals: { $ref: "#/components/schemas/Count" }
              credibility: { $ref: "#/components/schemas/Unit" }
              answered_lately: { type: boolean }
              backed_off: { type: boolean }
              latency_s: { $ref: "#/components/schemas/Latency" }
              availability: { $ref: "#/components/schemas/Availability" }
              in_flight: { $ref: "#/components/schemas/InFlight" }
              paused_for_s: { $ref: "#/components/schemas/Pause" }
              banned: { $ref: "#/components/schemas/Banned" }
              banned_for_s: { $ref: "#/components/schemas/BanLeft" }
        subjects:
          description: Outside the address book, the latest 1,000 dealt with and 1,000 banned.
          type: array
          items:
            type: object
            required: [subject, trust, deals,
                       latency_s, availability, in_flight, paused_for_s, banned, banned_for_s]
            properties:
              subject: { type: string }
              trust: { $ref: "#/components/schemas/Unit" }
              deals: { $ref: "#/components/schemas/Count" }
              latency_s: { $ref: "#/components/schemas/Latency" }
              availability: { $ref: "#/components/schemas/Availability" }
              in_flight: { $ref: "#/components/schemas/InFlight" }
              paused_for_s: { $ref: "#/components/schemas/Pause" }
              banned: { $ref: "#/components/schemas/Banned" }
              banned_for_s: { $ref: "#/components/schemas/BanLeft" }

    Refusal:
      type: object
      required: [reason, message]
      properties:
        reason:
          description: |
            For programs. 400: `invalid`, `not-json`, `not-http`. 401: `bad-token`.
            403: `bad-host`, `bad-origin`. 404: `no-route`, `no-ticket`. 405: `bad-method`.
            408: `too-slow`. 409: `full`. 413: `too-large`. 415: `bad-type`.
            503: `not-joined`.
          type: string
        message:
          description: For people.
          type: string
