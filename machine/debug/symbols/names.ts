/** The shorter ways in which people spell the names of Rust and C++. */

/**
 * Whether a name that the user gave means a symbol: all of it or its last parts, where generic
 * arguments may be left out, and `<Type as Trait>::method` is also `Type::method`.
 */
export function isNamed(name: string, wanted: string): boolean {
  const ends = (text: string) => text === wanted || text.endsWith(`::${wanted}`);
  if (ends(name)) return true;
  if (!name.includes("<") || !name.includes(wanted.slice(wanted.lastIndexOf(":") + 1))) {
    return false;
  }
  return ends(withoutGenerics(name));
}

/** `<a::Vec<T> as b::Drop>::drop::<U>` becomes `a::Vec::drop`. */
export function withoutGenerics(name: string): string {
  let plain = "";
  let depth = 0;
  let inSelfType = name.startsWith("<");
  for (let i = 0; i < name.length; i++) {
    if (name[i] === "<") depth++;
    else if (name[i] === ">" && name[i - 1] !== "-") {
      if (--depth === 0) inSelfType = false;
    } else if (depth === 1 && name.startsWith(" as ", i)) inSelfType = false;
    else if (depth === (inSelfType ? 1 : 0)) plain += name[i];
  }
  return plain.replace(/::(?=::|$)/g, "");
}
