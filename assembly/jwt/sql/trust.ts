// Checks on a row of jwt_issuers: before it is stored, and for jwt_doctor.

import { FaultKind } from "../../keys/faults";
import { SetOf } from "../../sdk/types";
import { algorithmNames } from "../../signature/algorithms";
import { badCall, quoteName } from "../bad-call";
import { fetchStoredPolicy, Json, Keys, Text } from "./arguments";

/** Internal: raises an error unless the keys and the policy are fit to be stored. */
@sql({ name: "_jwt_check_trust", volatility: "immutable", parallel: "safe", cost: 1000 })
export function jwtCheckTrust(keys: Text | null, policy: Json | null): void {
  if (!keys) badCall("no usable JWT key", "The keys are NULL.");
  Keys.text(keys).fetchUsable();
  fetchStoredPolicy(policy);
}

/** Internal: why keys that are meant for signatures verify nothing under this policy. */
@sql({ name: "_jwt_key_problems", volatility: "immutable", parallel: "safe", cost: 1000 })
export function jwtKeyProblems(keys: Text, policy: Json): SetOf<string> {
  const set = Keys.text(keys).fetchUsable();
  const problems: string[] = [];
  for (let index = 0; index < set.keys.length; index++) {
    const id = set.keys[index].id;
    const fault = set.keys[index].fault;
    if (!fault || fault.kind == FaultKind.OtherPurpose) continue;
    const name = id ? quoteName(id) : (index + 1).toString();
    problems.push(`Key ${name} cannot be used. ${fault.detail}`);
  }
  if (!(set.algorithms & fetchStoredPolicy(policy).algorithms)) {
    const verified = algorithmNames(set.algorithms).join(", ");
    problems.push(`The keys verify only ${verified}, and the policy's algorithms allow none.`);
  }
  return problems;
}
