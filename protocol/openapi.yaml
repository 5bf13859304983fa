openapi: 3.1.0
info:
  title: sectrust-node local API
  version: "1"
  license: { name: MIT, identifier: MIT }
  description: |
    What `sectrust node --api HOST:PORT` serves to the programs of its operator.

    - A node with `--api-token` wants `Authorization: Bearer TOKEN` on every route but `/healthz`.
      Without a token it listens only on loopback.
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
      summary: Record how a deal went
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Outcome" }
            example: { subject: bob, satisfaction: 1 }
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
      responses:
        "200":
          description: Both lists have the most trusted first.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Peers" }
        4XX: { $ref: "#/components/responses/Refusal" }

  /v1/forget:
    post:
      operationId: forget
      summary: Drop my deals with a subject, its report, and what I have heard of it so far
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
      summary: Keep a subject out of my reports, or put it back
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Concealment" }
            example: { subject: bob }
      responses:
        "204": { description: Done. My own scores still use the subject. }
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

components:
  securitySchemes:
    token: { type: http, scheme: bearer }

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

    Status:
      type: object
      required: [id, peers, url, model, version]
      properties:
        id: { $ref: "#/components/schemas/Id" }
        peers: { $ref: "#/components/schemas/Count" }
        url:
          description: Where other peers reach this one; null behind NAT.
          type: [string, "null"]
        model: { type: string }
        version: { type: string }

    Choice:
      type: object
      required: [choice, ranking]
      properties:
        choice:
          description: Null if every candidate is blocked or has less than the least trust.
          type: [string, "null"]
        ranking:
          description: The candidates that are not blocked, the most trusted first.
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
                 misuse, confidence, deals, context, banned, banned_for_s, witnesses]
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
          description: My own deals with the subject.
        context: { type: [string, "null"] }
        banned: { type: boolean }
        banned_for_s: { type: [number, "null"], minimum: 0 }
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
          description: Whether I have dealt with the witness.
          type: boolean
        kept: { type: boolean }
        reason:
          description: "`displaced`: the model listens to others instead, such as my partners."
          enum: [credible, not-credible, displaced, banned, not-admitted]

    Peers:
      type: object
      required: [peers, subjects]
      properties:
        peers:
          type: array
          items:
            type: object
            required: [id, url, trust, deals, credibility, answered_lately, backed_off]
            properties:
              id: { $ref: "#/components/schemas/Id" }
              url: { type: string }
              trust: { $ref: "#/components/schemas/Unit" }
              deals: { $ref: "#/components/schemas/Count" }
              credibility: { $ref: "#/components/schemas/Unit" }
              answered_lately: { type: boolean }
              backed_off: { type: boolean }
        subjects:
          description: The latest 1,000 subjects dealt with that are not in the address book.
          type: array
          items:
            type: object
            required: [subject, trust, deals]
            properties:
              subject: { type: string }
              trust: { $ref: "#/components/schemas/Unit" }
              deals: { $ref: "#/components/schemas/Count" }

    Refusal:
      type: object
      required: [reason, message]
      properties:
        reason:
          description: |
            For programs. 400: `invalid`, `not-json`, `not-http`. 401: `bad-token`.
            403: `bad-host`, `bad-origin`. 404: `no-route`. 405: `bad-method`. 408: `too-slow`.
            413: `too-large`. 415: `bad-type`.
          type: string
        message:
          description: For people.
          type: string
