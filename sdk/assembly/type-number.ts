// How queries and triggers name a type to the host. The build writes __typeNumber.

/** The default of `__enumType`. Only loader/compile/2-glue/enum-calls.ts passes another value. */
export const NOT_ENUM = -1;

@inline
export function typeNumber<T>(enumType: i32): i32 {
  return enumType == NOT_ENUM ? __typeNumber<T>() : enumType;
}
