import "./settings";

export { jwtTrustProvider } from "./trust-provider";
export { visit } from "./visit";
